"""Sequential estimation: everything that uses no hindsight."""
