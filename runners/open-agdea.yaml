# Why is the paper's AGDEA so much worse than AGDE as described? These variants hold its adaptive
# parameters at the two constants that the paper gives.
version: 1
problem: castanon2024
objectives: f1
scenarios: [7, 12, 20]
algorithms:
  - agdea
  - {name: agdea, label: fixed F, F: 0.8}
  - {name: agdea, label: fixed CR, CR: 0.9}
  - {name: agdea, label: fixed F and CR, F: 0.8, CR: 0.9}
  - {name: agdea, label: deferred, updating: deferred}
trials: 30
engine: numba
