"""What every layer needs: errors, constants, compilation and small numerics."""
