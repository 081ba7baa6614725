"""The one table of a model's quantities. Every command is a view of it."""
