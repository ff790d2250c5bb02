# How did the paper keep the slack out of its prohibited zones? This tries one alternative on the
# scenarios where it matters. castanon2024-as-run comes closer.
version: 1
problem: {extends: castanon2024, slack_zones: squared}
objectives: f2
scenarios: [2, 20, 24, 25]
algorithms: [deab, bbo, pso]
trials: 30
engine: numba
