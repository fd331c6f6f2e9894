"""Stored records and their edits."""
