# castanon2024 as the paper's results suggest that it was run: with unrounded scenarios, and with
# another penalty. Use it to compare with the paper. The authors have confirmed none of this: see
# docs/replication.md.
version: 3
extends: castanon2024
penalty:
  per_unit: true        # inferred: Eq. 25 is in per unit
  zone: 53              # fitted, with the form below, on scenarios 5, 7, 17, 19, 22 and 24
slack_zones: barrier
write_back: false       # inferred: an individual keeps its place inside a zone
objectives:
  f2: {overload: 100}   # fitted, on scenario 25 alone

# The paper's Table 2 before it was rounded, as 'matbridge scenarios castanon2024-as-run' draws it.
scenarios: castanon2024-as-run-scenarios.csv
former_scenarios: castanon2024-scenarios.csv   # a folder begun with these is finished with them
sampling:
  generator: matlab
  seed: 0
  skip: 378341223       # inferred: the place in the stream that has Table 2's wind speeds
  reduction: paper

published: {costs: castanon2024-published.csv, population: 100, generations: 500, trials: 100}
best_known: castanon2024-as-run-best-known.csv
lower_bound: castanon2024-as-run-lower-bounds.csv
