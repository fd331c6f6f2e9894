"""The one-lead rhythm model."""
