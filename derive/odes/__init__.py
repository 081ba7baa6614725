"""Closed forms and stationary values of linear and Riccati equations."""
