# ieee30, dispatched to survive the loss of any one of five branches, after Alsac and Stott (1974).
version: 2
extends: ieee30
outages: {branches: [1, 2, 4, 5, 7], rating_factor: 1.1}
best_known: {fuel: 815.5713}
