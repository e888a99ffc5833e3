"""The published prior for each group alone. With a slab as narrow as the spike, that is PLNnetwork's lasso."""

from .joint import Joint


class Separate(Joint):
    """Each group chooses its own v0, and has only its own evidence."""

    name = "separate"
    borrows = False
