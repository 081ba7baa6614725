"""The numeric views of a model's quantities: solve, simulate and regret."""
