"""The one generator: from derived expressions to Python, for NumPy, mpmath or balls, and to C."""
