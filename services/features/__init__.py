"""Named, documented numbers built on the signal results."""
