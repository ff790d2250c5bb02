# How did the paper keep the slack out of its prohibited zones? This tries one alternative.
# castanon2024-as-run comes closer.
version: 1
problem: {extends: castanon2024, slack_zones: shift}
objectives: f2
scenarios: all
algorithms: [deab, bbo, pso]
trials: 30
engine: numba
