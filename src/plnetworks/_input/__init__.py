"""From an AnnData to arrays: counts, groups, sizes and design."""
