"""What the benchmarks share: their settings, the monocytes, clocks, contests between tools, and tables."""

import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
from process import Unavailable, fresh

RELEASES = ("this", "earlier")


@dataclass(frozen=True)
class Settings:
    """The options of run.py, and a folder for the cases' inputs."""

    scratch: Path
    data: Path | None
    peer_python: str
    earlier: Path | None
    tools: list[str]
    solvers: list[str]
    cap: float
    genome: int
    quick: bool


def monocytes(folder: Path, genes: int) -> ad.AnnData:
    """At the genes seen in most cells, with the columns `group` and `size_factor` that simulated data have."""
    adata = ad.read_h5ad(folder / "kang2018_ctrl_8donors.h5ad")
    adata = adata[adata.obs["cell_type"] == "CD14+ Monocytes"]
    totals, detected = np.ravel(adata.X.sum(1)).astype(float), np.ravel((adata.X > 0).sum(0))
    adata = adata[:, np.sort(np.argsort(-detected, kind="stable")[:genes])].copy()
    adata.obs["group"], adata.obs["size_factor"] = adata.obs["donor"], totals / np.median(totals)
    return adata


def seconds_of(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def saved_megabytes(uns: Mapping[str, Any]) -> float:
    """The size of an uncompressed h5ad file that holds only this."""
    with tempfile.TemporaryDirectory() as folder:
        ad.AnnData(uns=uns).write_h5ad(path := Path(folder) / "saved.h5ad")
        return path.stat().st_size / 1e6


def contest(settings: Settings, tools: Sequence[str], line: Callable[..., dict[str, Any]]) -> list[dict[str, Any]]:
    """The row `line(tool, run)` of each chosen tool, where `run` is `fresh` with that tool's interpreter and source."""

    def run(tool: str, target: str, env: Mapping[str, str] | None = None, **arguments: Any) -> Any:
        source = {"PYTHONPATH": str(settings.earlier / "src")} if tool == "earlier" else {}
        python = {} if tool in RELEASES else {"python": settings.peer_python}
        return fresh(target, env=source | dict(env or {}), **python, **arguments)

    rows = []
    for tool in tools:
        if tool in settings.tools and (tool != "earlier" or settings.earlier):
            try:
                rows.append({"Tool": f"{tool.capitalize()} release"} | line(tool, partial(run, tool)))
            except Unavailable as error:
                if tool == "this":
                    raise
                rows.append({"Tool": tool, "Note": f"skipped: {error}"})
    return rows


def print_table(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """A Markdown table under a heading. A row need not have every column."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value).replace("|", r"\|")

    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([text(row.get(name, "")) for name in columns] for row in rows)]
    print(f"\n## {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)
