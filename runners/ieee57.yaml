# Fuel cost on the IEEE 57-bus benchmark. Add your own algorithm to the list.
version: 1
problem: ieee57
objectives: [fuel]
algorithms: [memetic, pso, deab]
evaluations: 50100
trials: 10
constraints: feasibility
engine: numba
