"""Loads the trained models, predicts, applies criteria and explains."""
