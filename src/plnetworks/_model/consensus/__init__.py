"""The default engine: a shared network, and the way in which each group departs from it."""
