"""The near-real-time orbit stream, and the replay that exercises it."""
