# The paper's study with the same number of power flows for every algorithm, and with memetic and
# SciPy's differential_evolution beside the seven. In the paper, abc spends twice as many.
version: 1
problem: castanon2024-as-run
former_problem: castanon2024   # a folder that was begun with it is finished with it
objectives: [f1, f2]
scenarios: all
algorithms:
  - abc
  - agdea
  - deab
  - dea
  - bbo
  - pso
  - nsga2
  - memetic
  - ../examples/scipy_de.py
evaluations: 50100
trials: 10
engine: numba
