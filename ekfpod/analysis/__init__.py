"""Judging an orbit once it is made."""
