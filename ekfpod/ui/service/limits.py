"""What one server grants. docs/service.md states each of these."""

CONNECTIONS = 500
FEEDS = 200
STALL_S = 15.0
"""A client that sends no whole request, or takes no byte, for once to twice this is dropped."""
SPAN_DAYS = 7
SPAN_EPOCHS = 100_000
