"""Itô calculus, and the moment equations that follow from it."""
