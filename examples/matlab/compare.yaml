# Four algorithms from .m files, beside two of matbridge's. Run: matbridge run compare.yaml
version: 1
problem: ieee30
objectives: [fuel]
algorithms:
  - rao.m
  - {name: annealing.m, call: "annealing(fobj, lb, ub, N*T)"}
  - {name: columns_es.m, call: "columns_es(N, T, lb', ub', D, fobj)"}
  - name: bare_bones.m
    call: >-
      bare_bones(struct('CostFunction', fobj, 'nVar', D, 'VarMin', lb, 'VarMax', ub),
      struct('nPop', N, 'MaxIt', T - 1))
  - pso
  - memetic
population: 30
evaluations: 6000
trials: 5
constraints: feasibility
engine: numba
