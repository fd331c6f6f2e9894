"""Figures of the filters, beats, spectra, bispectrum, Hilbert and vector views."""
