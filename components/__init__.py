"""Pure functions from results to figures and Dash components."""

from components import theme

__all__ = ["theme"]  # importing it makes the template every figure's default
