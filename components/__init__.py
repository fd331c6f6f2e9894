"""Pure functions from results to figures and Dash components."""
