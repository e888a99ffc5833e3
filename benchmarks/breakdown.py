"""Where the default call's time goes, by the clock on the wall."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import anndata as ad
import fits
from common import Settings, print_table
from process import fresh

import plnetworks as pl
from plnetworks._kernels.runtime import threads
from plnetworks._model import fit
from plnetworks.tl import _simultaneous_networks as tool

#: What the work that each module hands to the threads is for.
PARTS = {
    "admm": "E-step (ADMM)",
    "moments": "Latent covariances",
    "glasso": "M-step (graphical lasso)",
    "advance": "Extrapolation, and the E-step's inverse",
    "choice": "Scoring held-out cells",
    "screening": "Screening genes",
    **dict.fromkeys(["estimates", "fourth"], "Unshrunk estimates"),
    **dict.fromkeys(["mixture", "explained", "posterior"], "Edge probabilities"),
    **dict.fromkeys(["state", "counts"], "Starting points and log-determinants"),
}
REST = "Everything else"


def timed(path: str) -> dict[str, Any]:
    """Runs in its own process."""
    fits.warm_up()
    adata, parts, choosing, busy = ad.read_h5ad(path), Counter(), Counter(), threading.Lock()

    def clocked(function: Callable[..., Any], label: Callable[[Any], str], into: Counter = parts) -> Callable[..., Any]:
        def wrapper(first: Any, *args: Any, **kwargs: Any) -> Any:
            # Of nested parts only the outermost counts, so that they add up to the whole.
            if into is parts and not busy.acquire(blocking=False):
                return function(first, *args, **kwargs)
            began = time.perf_counter()
            result = function(first, *args, **kwargs)
            into[label(first)] += time.perf_counter() - began
            if into is parts:
                busy.release()
            return result

        return wrapper

    def part(function: Any) -> str:
        return PARTS.get(function.__module__.rpartition(".")[2], REST)

    with (
        patch.object(threads, "launch", clocked(threads.launch, part)),
        patch.object(threads, "each", clocked(threads.each, part)),
        patch.object(tool, "read_input", clocked(tool.read_input, lambda _: "Checking the input")),
        patch.object(fit, "choose", clocked(fit.choose, lambda _: "choice", choosing)),
    ):
        began = time.perf_counter()
        pl.tl.simultaneous_networks(adata, **fits.COLUMNS)
        total = time.perf_counter() - began
    parts[REST] += total - parts.total()
    shares = parts | Counter({"Of the whole, choosing the prior": choosing.total()})
    return {name: f"{seconds / total:.0%}" for name, seconds in shares.items()} | {"Seconds": total}


def report(settings: Settings) -> None:
    inputs = fits.standard_inputs(settings) | {"Droplet-like": fits.simulated(settings, [1250] * 8, 300)}
    columns = {
        f"{name} ({fits.shape(adata)})": fresh("breakdown.timed", path=fits.save(settings, adata))
        for name, adata in inputs.items()
    }
    names = ["Checking the input", *dict.fromkeys(PARTS.values()), REST, "Of the whole, choosing the prior", "Seconds"]
    rows = [{"Part": name} | {data: column.get(name, "0%") for data, column in columns.items()} for name in names]
    print_table("Where the default call's time goes", rows)
