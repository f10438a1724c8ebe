"""Orbits of low-Earth satellites from their own GNSS tracking."""
