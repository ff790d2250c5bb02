# ieee57 with wind and solar, under the 25 scenarios of castanon2024. The sites, sizes and prices
# are matbridge's own choice: the two largest loads without a generator, a fifth of the full load
# in all, and about half the thermal units' marginal cost.
version: 1
extends: ieee57
generators:
  16: {new: true, p: [0, 150], q: [-50, 50], cost: {b: 20}, available: wind_mw, scale: 2}
  17: {new: true, p: [0, 100], q: [-33, 33], cost: {b: 20}, available: solar_mw, scale: 2}
scenarios: castanon2024-scenarios.csv
scale_reactive_load: true
lower_bound: ieee57-renewables-lower-bounds.csv
