# Where to put two solar plants on the 33-bus feeder, and how large, for twelve states of load and sun.
version: 3
case: case33bw
profile: {table: siting33-pv-states.csv, weight: probability}
controls:
  - {kind: dg, count: 2, p: [0, 2], follows: pv}
# At low load and full sun the feeder exports. The case's own limit of 0 MW would forbid that.
generators:
  1: {p: [-10, 10]}
objectives: {expected: loss, worst: max(loss), risk: "cvar(loss, 0.8)"}
# In MW. All 496 pairs of buses were ranked after one Newton step, and the best 40 were solved.
best_known: {expected: 0.08466835}
lower_bound:
  expected: 0.07922878
  worst: 0.07922878
  risk: 0.07922878
