"""The passes over precision matrices: the graphical lasso, extrapolation and inverses."""
