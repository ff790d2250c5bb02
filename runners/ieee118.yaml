# Fuel cost on the IEEE 118-bus benchmark. Add your own algorithm to the list.
version: 1
problem: ieee118
objectives: [fuel]
algorithms: [memetic, pso, deab]
evaluations: 100100
trials: 10
constraints: feasibility
engine: numba
