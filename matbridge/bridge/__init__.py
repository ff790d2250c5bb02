"""Finding GNU Octave and MATPOWER, and calling them safely through oct2py."""
