"""Moments of scalar states as numbers."""
