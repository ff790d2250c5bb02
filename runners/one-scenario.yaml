# The paper's most probable scenario at the paper's full budget. Copy it to try another.
version: 1
problem: castanon2024-as-run
former_problem: castanon2024   # a folder that was begun with it is finished with it
objectives: [f1, f2]
scenarios: [20]
algorithms: [abc, agdea, deab, dea, bbo, pso, nsga2]
population: 100
generations: 500
trials: 100
engine: numba
