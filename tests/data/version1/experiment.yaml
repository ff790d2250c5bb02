# Format version 1. This file and the results beside it must open in every release: do not edit.
version: 1
problem:
  name: fixture
  case: case9
  controls:
    - {kind: pg}
    - {kind: vg, bounds: [0.95, 1.05]}
    - {kind: qc, buses: [5], bounds: [0, 10], step: 2, model: shunt}
  generators:
    2: {valve_point: {d: 16, e: 0.038}, zones: [[100, 110]]}
  objectives: {rough: {sum: valve_point, zones: true}, loss: {sum: loss, zones: true}}
objectives: [rough, loss]
algorithms: [{name: deab, F: 0.7, label: gentle}, {name: nsga2, pareto: true}]
population: 8
generations: 3
trials: 2
seed: 7
constraints: feasibility
engine: scipy
matpower: {options: {pf.tol: 1.0e-9}}
