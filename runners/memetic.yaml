# memetic on all 50 of the paper's problems, at the paper's budget.
version: 1
problem: castanon2024
objectives: [f1, f2]
scenarios: all
algorithms: [memetic]
evaluations: 50100
trials: 30
engine: numba
