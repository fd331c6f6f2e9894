"""The median beat, its wave boundaries and its measurements."""
