"""The graphical lasso alone, from a cold start and on one thread, beside other solvers at equal accuracy.

Tolerances mean different things to different solvers. So each solver's is tightened until its objective is within
GAP for each gene of the optimum, and the time of that solve counts.
"""

import signal
import subprocess
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from common import Settings, print_table
from process import Unavailable, fresh

import plnetworks as pl
from plnetworks._kernels.glasso import descent
from plnetworks._kernels.runtime import threads

GAP, CELLS = 1e-6, 2000
#: Two standard errors of a correlation.
PENALTY = 2 / CELLS**0.5

#: Each takes the file of the covariance matrix and a tolerance, and gives the precision matrix and the seconds.
Solution = tuple[np.ndarray, float]

_R = """
a <- commandArgs(TRUE); p <- as.integer(a[3]); s <- matrix(readBin(a[1], "double", p * p), p)
library(glasso); began <- Sys.time()
fit <- glasso(s, as.numeric(a[4]), thr = as.numeric(a[5]), penalize.diagonal = FALSE)
writeBin(c(fit$wi, as.numeric(Sys.time() - began, units = "secs")), a[2])
"""


def _read(path: Path) -> np.ndarray:
    values = np.fromfile(path)
    return values.reshape(round(len(values) ** 0.5), -1)


def _clocked(path: Path, solve: Callable[[np.ndarray], np.ndarray]) -> Solution:
    covariance, began = _read(path), time.perf_counter()
    return solve(covariance), time.perf_counter() - began


def _ours(path: Path, tol: float) -> Solution:
    def solve(covariance: np.ndarray) -> np.ndarray:
        p = len(covariance)
        problem = descent.Glasso(
            covariance=covariance[None],
            weights=np.full((1, p, p), PENALTY),
            source=np.zeros(1, np.int64),
            factor=np.ones(1),
            diagonal=np.zeros(1),
            isolated=np.zeros((1, p), bool),
            tol=tol,
            forcing=0.0,
            precision=np.zeros((1, p, p)),
            gap=np.zeros((1, p, p)),
            log_determinant=np.full(1, np.nan),
            error=np.zeros(1),
            costs=np.zeros((1, p)),
        )
        threads.launch(descent.work, np.arange(1), 1.0, problem)
        return problem.precision[0]

    return _clocked(path, solve)


def _scikit_learn(path: Path, tol: float) -> Solution:
    from sklearn.covariance import graphical_lasso

    # Its `tol` bounds a duality gap, which adds up over genes and stalls unless the inner solves are tighter still.
    return _clocked(path, lambda s: graphical_lasso(s, PENALTY, tol=tol * len(s), enet_tol=tol / 10, max_iter=1000)[1])


def _gglasso(path: Path, tol: float) -> Solution:
    from gglasso.solver.single_admm_solver import ADMM_SGL

    return _clocked(path, lambda s: ADMM_SGL(s, PENALTY, np.eye(len(s)), tol=tol / 1000, rtol=tol)[0]["Theta"])


def _r_glasso(path: Path, tol: float) -> Solution:
    answer, p = path.with_suffix(".out"), len(_read(path))
    command = ["Rscript", "-e", _R.strip().replace("\n", "; "), *map(str, (path, answer, p, PENALTY, tol))]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        raise RuntimeError(" ".join(done.stderr.split()))
    values = np.fromfile(answer)
    return values[:-1].reshape(p, p), values[-1]


PEERS = {"scikit-learn": _scikit_learn, "gglasso": _gglasso, "r-glasso": _r_glasso}


def _log_determinant(matrix: np.ndarray) -> float:
    try:
        return 2 * np.log(np.linalg.cholesky(matrix).diagonal()).sum()
    except np.linalg.LinAlgError:
        return -np.inf


def _objective(covariance: np.ndarray, precision: np.ndarray) -> float:
    precision = (precision + precision.T) / 2
    lasso = PENALTY * (np.abs(precision).sum() - np.trace(precision))
    return np.vdot(covariance, precision) + lasso - _log_determinant(precision)


def _lower_bound(covariance: np.ndarray, precision: np.ndarray) -> float:
    """The dual objective at a feasible point. No solution lies below it, whichever solver gave `precision`."""
    slack = np.clip(np.linalg.inv(precision) - covariance, -PENALTY, PENALTY)
    np.fill_diagonal(slack, 0)
    return _log_determinant(covariance + slack) + len(covariance)


def timed(solver: str, path: str, optimum: float, cap: float) -> dict[str, Any]:
    """The loosest tolerance that is accurate enough, to half a decade, and its best time. Runs in its own process."""
    solve, covariance = (PEERS | {"plnetworks": _ours})[solver], _read(Path(path))

    def out_of_time(*_: Any) -> None:
        raise TimeoutError

    def attempt(tol: float) -> dict[str, float]:
        signal.setitimer(signal.ITIMER_REAL, cap)
        try:
            precision, seconds = solve(Path(path), tol)
        except FloatingPointError:
            precision, seconds = np.zeros_like(covariance), np.nan
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        gap = (_objective(covariance, precision) - optimum) / len(covariance)
        return {"Seconds": float(seconds), "Tolerance": tol, "Gap for each gene": float(gap)}

    small = Path(path).with_suffix(".small")
    covariance[:10, :10].tofile(small)
    solve(small, 1e-3)  # loads and compiles what the solver needs
    signal.signal(signal.SIGALRM, out_of_time)
    with threads.limit(1):
        for tol in np.logspace(0, -8, 17).tolist():
            try:
                result = attempt(tol)
            except TimeoutError:
                return {"Seconds": cap, "Tolerance": tol, "Note": "stopped at the cap, so at least this"}
            if result["Gap for each gene"] <= GAP:
                repeats = [attempt(tol) for _ in range(4 if result["Seconds"] < min(2, cap / 4) else 0)]
                return min([result, *repeats], key=lambda row: row["Seconds"])
    return {"Note": "no tolerance was accurate enough"}


def compare(settings: Settings) -> None:
    rows, path = [], settings.scratch / "covariance.bin"
    for genes in (30,) if settings.quick else (200, 1000):
        adata = pl.datasets.simulate(n_groups=1, n_cells=CELLS, n_genes=genes, depth=5)
        covariance = np.corrcoef(np.log((adata.X.toarray() + 0.5) / adata.obs[["size_factor"]].to_numpy()).T)
        covariance.tofile(path)
        tight = _ours(path, 1e-10)[0]
        optimum = _lower_bound(covariance, tight)
        if not _objective(covariance, tight) - optimum < GAP * genes / 100:
            raise Unavailable("the tight solution has a duality gap too large to measure the others by")
        own = []
        for solver in ("plnetworks", *settings.solvers):
            try:
                result = fresh("solvers.timed", solver=solver, path=path, optimum=optimum, cap=settings.cap)
                solver += "" if solver == "r-glasso" else f" {version(solver)}"
            except Unavailable as error:
                if not own:
                    raise
                result = {"Note": f"skipped: {error}"}
            own.append(
                {"Genes": genes, "Edges": (int(np.count_nonzero(tight)) - genes) // 2, "Solver": solver} | result
            )
            if "Seconds" in result and "Seconds" in own[0]:
                own[-1]["Over plnetworks"] = result["Seconds"] / own[0]["Seconds"]
        rows += own
    print_table(f"The graphical lasso, to within {GAP:g} of the optimum for each gene", rows)
