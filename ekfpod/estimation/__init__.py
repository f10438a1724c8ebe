"""From a prepared arc to an orbit."""
