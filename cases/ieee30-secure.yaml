# ieee30, dispatched to survive the loss of any one of five branches, after Alsac and Stott (1974).
version: 2
extends: ieee30
outages: {branches: [1, 2, 4, 5, 7], rating_factor: 1.1}
best_known: {fuel: 815.5713}
lower_bound:
  fuel: 814.1784
  valve_point: 851.1018
  emission: 0.204789
  loss: 2.997501
  voltage_deviation: 0.08299051
  fuel_loss: 1038.498
  fuel_voltage_deviation: 827.0194
