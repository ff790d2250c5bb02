# The IEEE 57-bus benchmark, after Biswas, Suganthan, Mallipeddi and Amaratunga (2018).
version: 1
case: case57
controls:
  - {kind: pg}
  - {kind: vg, bounds: [0.95, 1.10]}
  - kind: qc
    model: shunt
    buses: [18, 25, 53]
    bounds: [0, 20]
  - kind: tap
    branches: [19, 20, 31, 35, 36, 37, 41, 46, 54, 58, 59, 65, 66, 71, 73, 76, 80]
    bounds: [0.90, 1.10]
load_voltage: [0.94, 1.06]
generators:
  2: {p: [30, 100]}
  3: {p: [40, 140]}
  6: {p: [30, 100]}
  8: {p: [100, 550]}
  9: {p: [30, 100]}
  12: {p: [100, 410]}
objectives:
  fuel: fuel
  loss: loss
  l_index: l_index
  voltage_deviation: voltage_deviation
  fuel_loss: fuel + 40*loss
  fuel_voltage_deviation: fuel + 100*voltage_deviation
# Found on those authors' own file, which adds line ratings to the stock case.
best_known: {fuel: 41666.01}
lower_bound:
  fuel: 41656.8
  loss: 9.806655
  voltage_deviation: 0.5017838
  fuel_loss: 42218.47
  fuel_voltage_deviation: 41769.5
