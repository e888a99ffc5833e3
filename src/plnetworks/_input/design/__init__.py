"""Groups, covariates and formulas."""
