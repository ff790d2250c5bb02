"""The seven algorithms that Castañón et al. (2024) compare."""
