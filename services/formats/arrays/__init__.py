"""Recordings as arrays: MATLAB and NumPy files."""
