# Format version 2. This file and the results beside it must open in every release: do not edit.
version: 2
problem:
  name: fixture
  case: case9
  controls:
    - {kind: pg}
    - {kind: dg, p: [0, 10], power_factor: 0.9, buses: [5, 7, 9]}
    - {kind: tcsc, bounds: [0, 0.3]}
    - {kind: storage, bus: 5, p: [-5, 5], energy: [0, 10], start: 5, end: 0, efficiency: 0.9}
  generators:
    1: {ramp: 150, fuels: [{up_to: 100, b: 15}, {b: 20}]}
    2: {zones: [100, 110]}
    3: {wind: {rated_mw: 270, scale: 9, direct: 5, reserve: 30, penalty: 2}}
  buses: {7: {bs: 5}}
  ignore: [angle_limits]
  profile: {hours: 2, load_percent: [80, 100]}
  outages: {branches: [2], rating_factor: 1.2}
  penalty: {per_unit: true}
  slack_zones: barrier
  write_back: false
  terms: {heat: heat.py}
  objectives: {all: {sum: fuel + wind + 2*heat, zones: true, overload: 10}}
algorithms: [pso, deab]
population: 8
generations: 3
trials: 2
seed: 7
constraints: feasibility
engine: scipy
