"""Colours for categories, none of which comes twice."""

from functools import cache

import numpy as np
from matplotlib.colors import to_hex, to_rgb

# Paul Tol's muted scheme, which stays apart in common colour blindness.
_SAFE = ("#332288", "#44AA99", "#DDCC77", "#882255", "#88CCEE", "#117733", "#CC6677", "#999933", "#AA4499")
N_SAFE = len(_SAFE)


def colour_of(number: int) -> str:
    """The colour of the n-th category, counted from 0. It does not depend on how many there are."""
    return _SAFE[number] if number < N_SAFE else _colours(2 ** int(number).bit_length())[number]


@cache
def _colours(count: int) -> list[str]:
    """The safe colours, and then again and again the colour that looks least like all before it (Glasbey's method)."""
    steps = np.linspace(0, 1, 18)
    candidates = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    # Pure green dazzles on a screen.
    candidates = candidates[candidates[:, 1] < 0.8]
    light, *hue = _appearance(candidates).T
    # Neither near the white page, the black text or the grey of "none", nor glaring.
    candidates = candidates[(light > 0.27) & (light < 0.72) & (np.hypot(*hue) > 0.12) & (np.hypot(*hue) < 0.33)]
    looks, colours = _appearance(candidates), list(_SAFE)
    nearest = np.linalg.norm(looks[:, None] - _appearance(np.array([to_rgb(c) for c in _SAFE])), axis=2).min(axis=1)
    while len(colours) < count:
        best = nearest.argmax()
        colours.append(to_hex(candidates[best]))
        nearest = np.minimum(nearest, np.linalg.norm(looks - looks[best], axis=1))
    return colours


def _appearance(rgb: np.ndarray) -> np.ndarray:
    """Luma and two axes of hue (YIQ), in which distance is roughly how different two colours look."""
    return rgb @ np.array([[0.299, 0.587, 0.114], [0.596, -0.274, -0.322], [0.211, -0.523, 0.312]]).T
