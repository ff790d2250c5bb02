# Three generators on the 33-bus feeder.
version: 2
problem: siting33
objectives: [loss]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
