"""Long records: taken in parts, so that time and memory grow only in proportion, and summed up in an overview."""
