"""Whether observations are what their header says, and mending those that certainly are not."""
