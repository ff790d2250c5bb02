# N-1 secure dispatch. A candidate takes six power flows.
version: 2
problem: ieee30-secure
objectives: [fuel]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
