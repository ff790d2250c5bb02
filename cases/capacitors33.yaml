# Three capacitor banks of standard sizes on the 33-bus feeder, for the least yearly cost.
version: 3
case: case33bw
controls:
  - kind: cap
    count: 3
    distinct: true
    sizes:  [0, 0.15, 0.30, 0.45, 0.60, 0.75, 0.90, 1.05, 1.20]    # MVAr
    prices: [0, 375, 405, 413.85, 432, 507, 464.7, 539.4, 504]     # $ a year, with 300 for each site
# A loss of 1 MW costs 168,000 $ a year.
objectives: {cost: 168000*loss + investment}
# In $ a year. Every choice of sizes was tried on each set of buses that could win.
best_known: {cost: 23600.935}
lower_bound:
  cost: 22628.91
