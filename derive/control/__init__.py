"""Linear-Gaussian estimation and control, with unknown constant parameters."""
