"""What is worked out from a fit, apart from the tests between conditions."""
