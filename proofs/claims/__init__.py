"""Judging a claim, from its text to its verdict."""
