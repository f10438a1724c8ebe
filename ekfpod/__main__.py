"""``python -m ekfpod``."""

from ekfpod.cli import main

main()
