"""What goes back to MATLAB."""
