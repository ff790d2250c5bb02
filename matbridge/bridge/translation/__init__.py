"""The translation of MATLAB code that Octave would run differently, or not at all."""
