"""The reading: measurements, statements with their evidence, and the models' outputs and cards."""
