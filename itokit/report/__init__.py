"""The main job: a typeset note with its equations, figures, kernels and results."""
