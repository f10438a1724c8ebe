"""Signals, products, the range model, point positions and editing."""
