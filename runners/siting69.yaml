# Three generators on the 69-bus feeder.
version: 2
problem: siting69
objectives: [loss]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
