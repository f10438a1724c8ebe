"""All that differs between the constellations: a module for each, and their registry."""
