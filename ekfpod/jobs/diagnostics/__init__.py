"""The functions that `ekfpod.diagnostics` offers."""
