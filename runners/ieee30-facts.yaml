# FACTS devices on the IEEE 30-bus benchmark.
version: 2
problem: ieee30-facts
objectives: [fuel]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
