"""Size factors and offsets."""
