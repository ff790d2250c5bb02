# The IEEE 30-bus benchmark, after Biswas, Suganthan, Mallipeddi and Amaratunga (2018).
version: 1
case: case_ieee30
controls:
  - {kind: pg}
  - {kind: vg, bounds: [0.95, 1.10]}
  - kind: qc
    model: shunt
    buses: [10, 12, 15, 17, 20, 21, 23, 24, 29]
    bounds: [0, 5]
  - kind: tap
    branches: [11, 12, 15, 36]
    bounds: [0.90, 1.10]
load_voltage: [0.95, 1.05]
# From Alsac and Stott (1974).
ratings: [130, 130, 65, 130, 130, 65, 90, 70, 130, 32, 65, 32, 65, 65, 65, 65, 32, 32, 32, 16,
          16, 16, 16, 32, 32, 32, 32, 32, 32, 16, 16, 16, 16, 16, 16, 65, 16, 16, 16, 32, 32]
generators:
  1:
    p: [50, 200]
    q: [-20, 150]
    cost: {b: 2, c: 0.00375}
    valve_point: {d: 18, e: 0.037}
    emission: {alpha: 4.091, beta: -5.554, gamma: 6.49, omega: 2.0e-4, mu: 2.857}
  2:
    p: [20, 80]
    q: [-20, 60]
    cost: {b: 1.75, c: 0.0175}
    valve_point: {d: 16, e: 0.038}
    emission: {alpha: 2.543, beta: -6.047, gamma: 5.638, omega: 5.0e-4, mu: 3.333}
  5:
    p: [15, 50]
    q: [-15, 62.5]
    cost: {b: 1, c: 0.0625}
    valve_point: {d: 14, e: 0.04}
    emission: {alpha: 4.258, beta: -5.094, gamma: 4.586, omega: 1.0e-6, mu: 8}
  8:
    p: [10, 35]
    q: [-15, 48.7]
    cost: {b: 3.25, c: 0.00834}
    valve_point: {d: 12, e: 0.045}
    emission: {alpha: 5.326, beta: -3.55, gamma: 3.38, omega: 2.0e-3, mu: 2}
  11:
    p: [10, 30]
    q: [-10, 40]
    cost: {b: 3, c: 0.025}
    valve_point: {d: 13, e: 0.042}
    emission: {alpha: 4.258, beta: -5.094, gamma: 4.586, omega: 1.0e-6, mu: 8}
  13:
    p: [12, 40]
    q: [-15, 44.7]
    cost: {b: 3, c: 0.025}
    valve_point: {d: 13.5, e: 0.041}
    emission: {alpha: 6.131, beta: -5.555, gamma: 5.151, omega: 1.0e-5, mu: 6.667}
objectives:
  fuel: fuel
  valve_point: valve_point
  emission: emission
  loss: loss
  l_index: l_index
  voltage_deviation: voltage_deviation
  fuel_loss: fuel + 40*loss
  fuel_voltage_deviation: fuel + 100*voltage_deviation
best_known:
  fuel: 800.4111
  valve_point: 832.0689
  emission: 0.204817
  loss: 3.08388
  l_index: 0.136281
  fuel_loss: 1040.1101
  fuel_voltage_deviation: 813.1097
lower_bound:
  fuel: 800.3999
  valve_point: 832.0105
  emission: 0.204789
  loss: 2.99752
  voltage_deviation: 0.08323498
  fuel_loss: 1038.511
  fuel_voltage_deviation: 813.0239
