"""From a pilot to a study: new cells from a fit, and the power of the test of gene sets."""
