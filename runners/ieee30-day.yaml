# A day with ramps and storage. A candidate takes 24 power flows.
version: 2
problem: ieee30-day
objectives: [fuel]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 3
constraints: feasibility
engine: numba
