"""Recordings as arrays: MATLAB, HDF5 and NumPy files."""
