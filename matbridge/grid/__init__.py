"""The MATPOWER case: model, reading, writing and validation."""
