"""Pure functions from results to figures, Dash components and the PDF."""
