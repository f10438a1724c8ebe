"""Forces and their integration."""
