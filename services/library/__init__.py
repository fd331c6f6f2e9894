"""Stored records with their labels and edits, the results computed from them, imports and downloads."""
