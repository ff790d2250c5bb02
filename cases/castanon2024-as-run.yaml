# castanon2024 with the penalty as the paper's results suggest that it was run. Use it to compare
# with the paper. The authors have confirmed none of this: see docs/replication.md.
version: 1
extends: castanon2024
penalty:
  per_unit: true        # inferred: Eq. 25 is in per unit
  zone: 53              # fitted, with the form below, on scenarios 5, 7, 17, 19, 22 and 24
slack_zones: barrier
write_back: false       # inferred: an individual keeps its place inside a zone
objectives:
  f2: {overload: 100}   # fitted, on scenario 25 alone

# The limits and costs are those of castanon2024, so its optima hold.
published: {costs: castanon2024-published.csv, population: 100, generations: 500, trials: 100}
best_known: castanon2024-best-known.csv
lower_bound: castanon2024-as-run-lower-bounds.csv
