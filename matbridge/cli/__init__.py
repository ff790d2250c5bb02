"""The command line, which is a thin layer over the Python API."""
