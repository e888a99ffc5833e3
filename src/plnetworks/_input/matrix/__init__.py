"""Finding, checking and reading the counts, and choosing their genes."""
