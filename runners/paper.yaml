# The whole study of Castañón et al. (2024): 35,000 trials and two billion power flows.
# The search runs on the compiled engine, and MATPOWER re-solves every trial's result.
version: 1
problem: castanon2024-as-run
former_problem: castanon2024   # a folder that was begun with it is finished with it
objectives: [f1, f2]
scenarios: all
algorithms: [abc, agdea, deab, dea, bbo, pso, nsga2]
population: 100
generations: 500
trials: 100
seed: 1
engine: numba
