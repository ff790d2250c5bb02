"""What objectives are sums of. Each kind is a file, and a line in `term_kinds`."""
