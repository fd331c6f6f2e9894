"""Fits, evaluates and writes the models. The dashboard never imports it."""
