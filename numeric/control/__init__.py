"""Linear-Gaussian models as numbers, by their matrix ODEs."""
