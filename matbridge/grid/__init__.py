"""The MATPOWER case, with its reading, validation and writing."""
