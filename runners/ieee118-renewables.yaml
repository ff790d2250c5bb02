# The paper's question on 118 buses: fuel cost over 25 scenarios of load, wind and sun.
version: 1
problem: ieee118-renewables
objectives: [fuel]
scenarios: all
algorithms: [memetic, pso]
evaluations: 100100
trials: 3
constraints: feasibility
engine: numba
