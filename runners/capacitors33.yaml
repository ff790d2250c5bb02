# Three capacitor banks of standard sizes on the 33-bus feeder, for the least yearly cost.
version: 3
problem: capacitors33
objectives: [cost]
algorithms: [memetic, pso, deab]
population: 100
generations: 500
trials: 10
constraints: feasibility
engine: numba
