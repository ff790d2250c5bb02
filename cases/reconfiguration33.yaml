# Which five branches of the 33-bus feeder of Baran and Wu (1989) to leave open.
version: 2
case: case33bw
controls:
  - {kind: open, count: 5}
objectives: {loss: loss, inverse_vsi: inverse_vsi}
# In MW, from trying all 50,751 radial networks: rows 7, 9, 14, 32 and 37.
best_known: {loss: 0.1395513}
lower_bound:
  loss: 0.09927208
