"""AnnData in (counts, groups, design) and out (the stored format)."""
