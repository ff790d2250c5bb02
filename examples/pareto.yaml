# pymoo's NSGA-II beside ours, on fuel cost against emission. Needs: pip install pymoo
problem: ieee30
objectives: [fuel, emission]
algorithms:
  - {file: pymoo_nsga2.py, pareto: true}
  - {name: nsga2, pareto: true}
population: 50
evaluations: 10000
trials: 6
constraints: feasibility
engine: numba
