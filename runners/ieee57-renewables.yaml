# The paper's question on 57 buses: fuel cost over 25 scenarios of load, wind and sun.
version: 1
problem: ieee57-renewables
objectives: [fuel]
scenarios: all
algorithms: [memetic, pso]
evaluations: 50100
trials: 3
constraints: feasibility
engine: numba
