"""Smoother, batch, formations and tuning: everything that uses hindsight."""
