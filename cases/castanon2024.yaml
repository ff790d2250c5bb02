# Castañón et al., IEEE Access, 2024, doi:10.1109/ACCESS.2024.3430862: the setup that reproduces
# the paper's results. docs/replication.md says which parts are inferred.
# Limits, ratings and fuel costs are in the case file.
version: 1
case: castanon2024.m
controls:
  - {kind: pg, buses: [2, 5, 8, 11, 13]}
  - {kind: vg, bounds: [0.95, 1.10]}
  - {kind: qc, buses: [10, 12, 15, 17, 20, 21, 23, 24, 29], bounds: [0, 5], model: injection}
  - {kind: tap, branches: [11, 12, 15, 36], bounds: [0.90, 1.10]}
generators:
  1: {valve_point: {d: 18, e: 0.037}, zones: [[55, 66], [80, 120]]}
  2: {valve_point: {d: 16, e: 0.038}, zones: [[21, 24], [45, 55]]}
  5: {available: wind_mw}
  8: {available: solar_mw}
  11: {valve_point: {d: 13, e: 0.042}, zones: [[25, 28]]}
  13: {valve_point: {d: 13.5, e: 0.041}, zones: [[24, 30]]}
penalty: {slack: 100, voltage: 100000, reactive: 100, branch: 100}
objectives:
  f1: fuel
  f2: {sum: valve_point, zones: true}

# The paper's Table 2, and the distributions behind it.
scenarios: castanon2024-scenarios.csv
sampling:
  samples: 1000
  keep: 25
  reduction: paper
  load: {mean: 70, std: 10}
  wind: {scale: 9, shape: 2, rated_mw: 75, cut_in: 3, rated_speed: 16, cut_out: 25}
  solar: {night_share: 0.5, mu: 5.5, sigma: 0.5, rated_mw: 50, standard_irradiance: 1000, knee: 120}

# The paper's Tables 12, 14 and 17, and the lowest feasible costs that SLSQP has found.
published: {costs: castanon2024-published.csv, population: 100, generations: 500, trials: 100}
best_known: castanon2024-best-known.csv
lower_bound: castanon2024-lower-bounds.csv
