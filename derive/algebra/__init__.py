"""Normal forms: the ground on which equality is decided."""
