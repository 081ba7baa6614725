"""Everything that users type or store enters here."""
