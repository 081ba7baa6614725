"""Arithmetic, integration and quadrature that are right or say why not."""
