# case118 with wind and solar, under the 25 scenarios of castanon2024. The sites, sizes and prices
# are matbridge's own choice: the four largest loads without a generator, a quarter of the full
# load in all, and about half the thermal units' marginal cost.
# It keeps the case's Pmin of 0, because ieee118's minimum outputs exceed the lighter loads.
version: 1
case: case118
controls:
  - {kind: pg}
  - {kind: vg, bounds: [0.95, 1.10]}
  - kind: qc
    model: shunt
    buses: [5, 34, 37, 44, 45, 46, 48, 74, 79, 82, 83, 105, 107, 110]
    bounds: [0, 25]
  - {kind: tap, branches: [8, 32, 36, 51, 93, 95, 102, 107, 127], bounds: [0.90, 1.10]}
load_voltage: [0.94, 1.06]
generators:
  60: {new: true, p: [0, 300], q: [-100, 100], cost: {b: 20}, available: wind_mw, scale: 4}
  78: {new: true, p: [0, 300], q: [-100, 100], cost: {b: 20}, available: wind_mw, scale: 4}
  11: {new: true, p: [0, 200], q: [-66, 66], cost: {b: 20}, available: solar_mw, scale: 4}
  82: {new: true, p: [0, 200], q: [-66, 66], cost: {b: 20}, available: solar_mw, scale: 4}
objectives: {fuel: fuel, loss: loss}
scenarios: castanon2024-scenarios.csv
scale_reactive_load: true
lower_bound: ieee118-renewables-lower-bounds.csv
