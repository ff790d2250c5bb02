# One setting of the taps and compensators for all the paper's 25 scenarios, at the least expected
# cost. The dispatch adapts to each scenario. A candidate takes 25 power flows.
version: 3
problem: castanon2024-expected
objectives: [f1]
algorithms: [memetic, pso]
population: 100
generations: 100
trials: 3
constraints: feasibility
engine: numba
