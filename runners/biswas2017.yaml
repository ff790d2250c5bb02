# Wind and solar, without and with a carbon tax.
version: 2
problem: biswas2017
objectives: [cost, taxed]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
