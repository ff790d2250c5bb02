# The 25 scenarios of Castañón et al. (2024) as one problem. The paper solves each scenario apart.
# Here the taps and compensators have one setting for all of them, and the dispatch adapts to each.
version: 3
extends: castanon2024-as-run
scenarios: null
profile:
  table: castanon2024-as-run-scenarios.csv
  weight: probability
  scale_reactive_load: false    # As in the paper, the load scales only Pd.
controls:
  - {kind: pg, buses: [2, 5, 8, 11, 13]}
  - {kind: vg, bounds: [0.95, 1.10]}
  - {kind: qc, buses: [10, 12, 15, 17, 20, 21, 23, 24, 29], bounds: [0, 5], hold: true}
  - {kind: tap, branches: [11, 12, 15, 36], bounds: [0.90, 1.10], hold: true}
lower_bound:
  f1: 480.5663
  f2: 486.422
