"""A made-up constellation, trajectory and receiver, with known truth."""
