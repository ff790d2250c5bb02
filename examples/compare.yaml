# Four algorithms from Python files, beside two of matbridge's. Run: matbridge run compare.yaml
version: 1
problem: ieee30
objectives: [fuel]
algorithms: [jaya.py, scipy_de.py, pymoo_ga.py, mealpy_gwo.py, pso, memetic]
population: 30
evaluations: 6000
trials: 5
constraints: feasibility
engine: numba
