"""Settings: their declaration, and how files and overrides combine into them."""
