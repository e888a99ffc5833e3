"""Signs, in counts and labels that are valid, that the networks would be wrong: mostly of studies badly merged."""
