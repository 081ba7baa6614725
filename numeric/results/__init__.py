"""What numeric work returns, and how it is drawn and saved."""
