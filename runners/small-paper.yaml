# A complete small paper: one proposed algorithm against the usual rivals, on four problems.
# docs/paper.md walks through it. Put your own .m or .py file in the place of jaya.py.
version: 3
problems:
  - ieee30
  - {extends: ieee30, name: ieee30-wide-voltages, load_voltage: [0.95, 1.10]}
  - ieee57
  - castanon2024-as-run
scenarios: [20]              # Only the last problem has scenarios.
algorithms:
  - {name: ../examples/jaya.py, population: 40}
  - {name: deab, sweep: {F: [0.5, 0.8]}}
  - pso
  - gwo
  - woa
  - {name: lshade, population: 100}
population: 50
evaluations: 20000
trials: 30
constraints: feasibility
engine: numba
