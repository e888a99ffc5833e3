"""The priors on the networks: one file each, listed in `registry`."""
