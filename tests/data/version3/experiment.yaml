# Format version 3. This file and the results beside it must open in every release: do not edit.
version: 3
problem:
  name: fixture
  extends: castanon2024-as-run
  sampling: {generator: matlab, seed: 4, skip: 100, reduction: biswas}
scenarios: 20
algorithms: [walk.m, nsga2]
population: 30
generations: 2
trials: 2
seed: 7
random: matlab
engine: scipy
