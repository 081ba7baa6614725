"""Moment equations of polynomial jump diffusions with scalar states."""
