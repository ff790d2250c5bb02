# Every standard objective on the IEEE 30-bus benchmark. Add your own algorithm to the list.
version: 1
problem: ieee30
objectives: [fuel, valve_point, emission, loss, l_index, voltage_deviation, fuel_loss,
             fuel_voltage_deviation]
algorithms: [memetic, pso, deab]
evaluations: 50100
trials: 10
constraints: feasibility
engine: numba
