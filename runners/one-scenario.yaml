# The paper's most probable scenario at the paper's full budget. Copy it to try another.
version: 1
problem: castanon2024
objectives: [f1, f2]
scenarios: [20]
algorithms: [abc, agdea, deab, dea, bbo, pso, nsga2]
population: 100
generations: 500
trials: 100
engine: numba
