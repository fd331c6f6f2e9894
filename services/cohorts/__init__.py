"""Groups of records compared: their tables, sampling and statistics."""
