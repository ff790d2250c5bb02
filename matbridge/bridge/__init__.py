"""The bridge to GNU Octave, which runs MATPOWER and users' .m files through oct2py."""
