# ieee30 with two of each FACTS device. Places, bounds and signs are those of Biswas, Arora,
# Mallipeddi, Suganthan and Panigrahi (2021).
version: 2
extends: ieee30
controls:
  - {kind: pg}
  - {kind: vg, bounds: [0.95, 1.10]}
  - {kind: qc, model: shunt, buses: [10, 12, 15, 17, 20, 21, 23, 24, 29], bounds: [0, 5]}
  - {kind: tap, branches: [11, 12, 15, 36], bounds: [0.90, 1.10]}
  - {kind: svc, count: 2, bounds: [-10, 10]}
  - {kind: tcsc, count: 2, bounds: [0, 0.5]}
  - {kind: tcps, count: 2, bounds: [-5, 5]}
# Found with one device of each kind, so two of each can do better.
best_known: {fuel: 800.0323, loss: 2.97979}
lower_bound:
  fuel: 798.9451
  valve_point: 829.6298
  emission: 0.2047132
  loss: 2.771676
  voltage_deviation: -7.064195e-09
  fuel_loss: 1026.365
  fuel_voltage_deviation: 800.5538
