# Format version 2. This file and the results beside it must open in every release: do not edit.
problem: {function: dispatch.m, bounds: [[10, 300], [10, 270]]}
algorithms: pso
population: 4
generations: 1
trials: 2
engine: numba
