# castanon2024 with the standard resistance of branch 8-28, and the Q limit that the paper's
# Table 3 prints for bus 8. Its costs differ from the paper's by up to 0.13 $/h.
version: 1
extends: castanon2024
branches:
  40: {r: 0.0636}
generators:
  8: {q: [-20, 25]}
published:
  costs: castanon2024-published.csv
  population: 100
  generations: 500
  trials: 100
  note: The published costs belong to castanon2024, whose network differs from this one.
lower_bound: castanon2024-printed-lower-bounds.csv
