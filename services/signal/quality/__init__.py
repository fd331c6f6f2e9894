"""Signal quality: bad leads, noise, reversed electrodes and calibration pulses."""
