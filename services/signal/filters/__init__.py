"""Filters and denoisers, all zero-phase."""
