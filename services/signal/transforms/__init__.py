"""Spectra, the bispectrum, Hilbert-Huang and the vectorcardiogram."""
