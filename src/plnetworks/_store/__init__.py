"""The saved format, and nothing else."""
