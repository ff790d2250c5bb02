# Release 1.1.0 ran this with rounded scenarios, and with 20 children in NSGA-II. Do not edit.
version: 2
problem: castanon2024-as-run
scenarios: 19
algorithms: [pso, nsga2]
population: 30
generations: 3
trials: 2
engine: scipy
verify: false
