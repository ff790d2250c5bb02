# Two fuels at each of two generators.
version: 2
problem: ieee30-multi-fuel
objectives: [fuel]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
