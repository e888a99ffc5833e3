"""From a fit to a z and a probability for each of its edges."""
