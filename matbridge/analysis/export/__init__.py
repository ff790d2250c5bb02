"""The export of problems and results to MATLAB."""
