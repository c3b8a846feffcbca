"""Signs that an estimate cannot be trusted, and accounts of what changed. Not a public API."""
