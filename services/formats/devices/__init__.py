"""Files that carts, monitors and recorders write, and the research formats WFDB and EDF."""
