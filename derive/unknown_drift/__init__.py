"""What is special to optimal control with unknown drift, derived from its model file."""
