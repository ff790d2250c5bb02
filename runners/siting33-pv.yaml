# Two solar plants on the 33-bus feeder, over twelve states. A candidate takes 12 power flows.
version: 3
problem: siting33-pv
objectives: [expected]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
