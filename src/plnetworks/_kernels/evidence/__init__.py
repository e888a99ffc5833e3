"""The passes over the estimates of pairs."""
