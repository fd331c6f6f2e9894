"""Recordings as tables: CSV and other text, and Excel workbooks."""
