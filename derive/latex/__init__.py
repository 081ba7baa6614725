"""The one LaTeX writer."""
