"""The cohort explorer's figures, tables and sentences."""
