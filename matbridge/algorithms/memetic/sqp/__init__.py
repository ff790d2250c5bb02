"""The local solver: sequential quadratic programming. `solver.py` states the method."""
