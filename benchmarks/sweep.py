"""Cliffs: default calls that cost far more than their neighbours in cells, genes, groups or signal suggest."""

import warnings
from itertools import product
from typing import Any

import fits
import numpy as np
import pandas as pd
from common import Settings, print_table
from process import fresh

import plnetworks as pl

#: Each line varies one of these. The first point is an ordinary fit, and the second has more genes than cells.
CENTRES = [
    {"cells": 300, "genes": 100, "groups": 6, "signal": 1.0},
    {"cells": 35, "genes": 310, "groups": 2, "signal": 1.0},
]
LINES = {
    "cells": [20, 35, 100, 300, 1000, 5000, 20_000],
    "genes": [20, 50, 100, 310, 600, 1000, 2000],
    "groups": [1, 2, 6, 20, 100, 300],
    "signal": [0.0, 0.25, 0.5, 1.0, 1.5],
}


def line(centre: dict[str, Any], axis: str, values: list[float]) -> list[float]:
    """The seconds of each call. Runs in its own process."""
    fits.warm_up()
    warnings.simplefilter("ignore")
    seconds = []
    for value in values:
        cells, genes, groups, signal = (centre | {axis: value}).values()
        adata = pl.datasets.simulate(n_groups=groups, n_cells=cells, n_genes=genes, strength=signal)
        adata.var["network_gene"] = True
        seconds.append(fits.quickest(lambda adata=adata: pl.tl.simultaneous_networks(adata, **fits.COLUMNS)))
    return seconds


def suggested(places: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """For each point, the log-linear guess from the two others that lie nearest in the line."""
    guesses = []
    for i in range(len(places)):
        around = [1, 2] if i == 0 else [i - 2, i - 1] if i == len(places) - 1 else [i - 1, i + 1]
        guesses.append(np.polyval(np.polyfit(places[around], np.log(seconds[around]), 1), places[i]))
    return np.exp(guesses)


def report(settings: Settings) -> None:
    rows = []
    for centre, (axis, values) in product(CENTRES, LINES.items()):
        values = values[:3] if settings.quick else values
        seconds = np.array(fresh("sweep.line", centre=centre, axis=axis, values=values))
        excess = seconds / suggested(np.array(values) if axis == "signal" else np.log(values), seconds)
        rows.append(
            {
                "Others": ", ".join(f"{value:g} {name}" for name, value in centre.items() if name != axis),
                "Varied": axis,
                "Seconds": ", ".join(f"{value:,g}: {s:.2g}" for value, s in pd.Series(seconds, values).items()),
                "Most over its neighbours": float(excess.max()),
            }
        )
    print_table("The sweep (cells are for each group)", rows)
