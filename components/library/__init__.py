"""The home page, the library's grid and its forms."""
