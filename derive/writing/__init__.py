"""The one way out: equations as LaTeX, text and JSON."""
