"""The parts of the ``ekfpod`` command."""
