"""The published engine: the joint and the separate estimators of Ge and Li."""
