# The open branches of the 33-bus feeder.
version: 2
problem: reconfiguration33
objectives: [loss]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
