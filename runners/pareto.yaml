# Fuel against emission on the IEEE 30-bus benchmark. memetic marks the front's two ends.
version: 1
problem: ieee30
objectives: [fuel, emission]
algorithms:
  - {name: nsga2, pareto: true}
  - memetic
trials: 5
constraints: feasibility
engine: numba
