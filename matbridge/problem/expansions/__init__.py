"""The kinds of expansion, which turn one operating point into several."""
