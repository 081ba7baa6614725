"""What generated code stands on, one file for each backend.

The generator copies in just the imports and definitions that a kernel uses. So these files import
nothing from itokit.
"""
