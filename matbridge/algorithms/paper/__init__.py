"""The seven algorithms of Castañón et al. (2024)."""
