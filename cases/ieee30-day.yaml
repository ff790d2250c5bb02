# A day on the network of ieee30, with its taps and shunts fixed. The profile, the ramps and the
# store are matbridge's own choice.
version: 2
extends: ieee30
controls:
  - {kind: pg}
  - {kind: vg, bounds: [0.95, 1.10]}
  - {kind: storage, bus: 7, p: [-20, 20], energy: [10, 80], start: 40, efficiency: 0.95}
profile:
  hours: 24
  load_percent: [62, 58, 56, 55, 56, 61, 72, 86, 95, 98, 99, 97,
                 94, 92, 91, 93, 99, 108, 112, 109, 100, 88, 76, 67]
generators:
  1: {ramp: 15}
  2: {ramp: 8}
  5: {ramp: 5}
  8: {ramp: 6}
  11: {ramp: 4}
  13: {ramp: 4}
# In $, from one runopf on the 24 hours as islands.
best_known: {fuel: 15677.689}
lower_bound:
  fuel: 15677.38
