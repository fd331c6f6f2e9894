"""Signal processing: arrays in, small frozen results out."""
