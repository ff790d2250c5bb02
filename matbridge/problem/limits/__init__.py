"""What a feasible candidate keeps to. Each kind is a file, and a line in `limit_kinds`."""
