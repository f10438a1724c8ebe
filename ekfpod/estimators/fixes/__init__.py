"""An orbit from a receiver's own fixes, on the same linear system as one from its tracking."""
