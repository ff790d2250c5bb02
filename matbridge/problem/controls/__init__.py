"""What a search may change. Each kind is a file, and a line in `control_kinds`."""
