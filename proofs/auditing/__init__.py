"""Checking the equations of a LaTeX manuscript against a derivation."""
