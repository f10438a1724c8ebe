"""What a user sees and types: the command, the widget, plots and the report."""
