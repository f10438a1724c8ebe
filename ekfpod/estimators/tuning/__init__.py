"""Choosing the noise settings from the data alone, and checking the choice."""
