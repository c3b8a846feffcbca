"""Look back over a store: what each version changed, and whether it still holds."""
