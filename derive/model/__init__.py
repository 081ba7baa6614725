"""What the user states: laws, the SDE, the model around it, and its file."""
