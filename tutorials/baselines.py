"""The methods that Ge & Li compare with, on public solvers.

Each takes a list of cells x genes count matrices, one a group, and returns a groups x genes x genes array whose
non-zero entries off the diagonal are the edges. PLNnetwork is not here, because plnetworks itself fits it.
"""

import contextlib
import io
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from gglasso.solver.admm_solver import ADMM_MGL
from scipy import sparse, special, stats
from skglm.datafits import Poisson
from skglm.penalties import WeightedL1
from skglm.solvers import ProxNewton
from sklearn.covariance import graphical_lasso
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import StandardScaler


def _standardised_logs(counts: np.ndarray) -> np.ndarray:
    return StandardScaler().fit_transform(np.log1p(counts))


def _correlation(counts: np.ndarray) -> np.ndarray:
    values = _standardised_logs(counts)
    correlation = values.T @ values / len(values)
    # a gene that is never seen would have no variance
    np.fill_diagonal(correlation, 1)
    return correlation


def _gaussian_ebic(precision: np.ndarray, correlation: np.ndarray, n_cells: int) -> float:
    """The paper's EBIC, with the Gaussian likelihood."""
    edges, entries = np.count_nonzero(np.triu(precision, 1)), len(precision) * (len(precision) + 1) / 2
    deviance = n_cells * (np.sum(correlation * precision) - np.linalg.slogdet(precision)[1])
    log_graphs = -np.log(entries + 1) - special.betaln(entries - edges + 1, edges + 1)
    return deviance + edges * np.log(n_cells) + 0.5 * log_graphs


def _lowest(path: Iterable[tuple[float, np.ndarray]], patience: int) -> tuple[float, np.ndarray]:
    """The lowest EBIC of a path from sparse to dense. Dense fits are slow, so it stops once the EBIC keeps rising."""
    best, worse = (np.inf, np.empty(0)), 0
    for fit in path:
        best, worse = (fit, 0) if fit[0] <= best[0] else (best, worse + 1)
        if worse == patience:
            break
    return best


def glasso(groups: Sequence[np.ndarray]) -> np.ndarray:
    """The graphical lasso of each group's log counts (scikit-learn), chosen by EBIC."""

    def path(correlation: np.ndarray, n_cells: int) -> Iterable[tuple[float, np.ndarray]]:
        for penalty in np.geomspace(0.6, 0.03, 16):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                precision = graphical_lasso(correlation, penalty, tol=1e-2, max_iter=20)[1]
            yield _gaussian_ebic(precision, correlation, n_cells), precision

    return np.array([_lowest(path(_correlation(counts), len(counts)), patience=3)[1] for counts in groups])


def joint_glasso(groups: Sequence[np.ndarray]) -> np.ndarray:
    """The group graphical lasso of all groups' log counts (GGLasso), with both penalties chosen by the summed EBIC."""
    correlations, sizes = np.array([_correlation(counts) for counts in groups]), [len(counts) for counts in groups]

    def path(group_penalty: float) -> Iterable[tuple[float, np.ndarray]]:
        precisions = np.array([np.eye(correlations.shape[1])] * len(groups))
        for penalty in np.geomspace(0.4, 0.02, 10):
            with contextlib.redirect_stdout(io.StringIO()):
                solution, _ = ADMM_MGL(correlations, penalty, group_penalty, "GGL", precisions, rtol=1e-3)
            precisions = solution["Theta"]
            yield sum(map(_gaussian_ebic, precisions, correlations, sizes)), precisions

    fits = (_lowest(path(share * np.sqrt(len(groups))), patience=2) for share in (0.005, 0.02, 0.08))
    return min(fits, key=lambda fit: fit[0])[1]


class _Neighbourhoods:
    """The Poisson lasso of every gene on the other genes' log counts, in several samples of the same size.

    The regressions are independent, so they are stacked in one block-diagonal problem: a call to the solver for each
    would cost far more than the solving. A gene's own column is its intercept.
    """

    def __init__(self, samples: np.ndarray) -> None:
        n_samples, n_cells, n_genes = samples.shape
        genes, self.n_regressions = np.arange(n_genes), n_samples * n_genes
        columns = np.array([[_standardised_logs(counts).T] * n_genes for counts in samples])
        columns[:, genes, genes] = 1
        rows = np.arange(self.n_regressions * n_cells, dtype=np.int32).reshape(-1, 1, n_cells).repeat(n_genes, axis=1)
        self.design = sparse.csc_matrix((columns.ravel(), rows.ravel(), np.arange(0, columns.size + 1, n_cells)))
        self.response = samples.transpose(0, 2, 1).ravel().astype(float)
        self.is_slope = np.tile(1 - np.eye(n_genes), (n_samples, 1, 1))
        self.coefficients = (1 - self.is_slope) * np.log(np.maximum(samples.mean(axis=1), 1e-3))[:, :, None]

    def graphs(self, penalty: float) -> np.ndarray:
        """Which genes predict which, in each sample. Starts from the last solution."""
        # the solver averages its loss over all the stacked rows
        scaled, start = penalty / self.n_regressions, self.coefficients.ravel()
        solver = ProxNewton(tol=0.02 * scaled, fit_intercept=False, p0=2 * self.n_regressions, max_iter=50)
        lasso = WeightedL1(scaled, self.is_slope.ravel())
        solution = solver.solve(self.design, self.response, Poisson(), lasso, start, self.design @ start)[0]
        self.coefficients = solution.reshape(self.is_slope.shape)
        return self.coefficients * self.is_slope != 0


def _poisson_like(counts: np.ndarray) -> np.ndarray:
    """The power of the counts whose Pearson statistic, under independence, is nearest its degrees of freedom."""

    def misfit(power: float) -> float:
        values = counts[counts.any(axis=1)][:, counts.any(axis=0)] ** power
        expected = stats.contingency.expected_freq(values)
        return abs(np.sum((values - expected) ** 2 / expected) - (len(values) - 1) * (values.shape[1] - 1))

    return counts ** min(np.linspace(0.02, 1, 50), key=misfit)


def poisson_lasso(groups: Sequence[np.ndarray], n_subsamples: int = 10, seed: int = 0) -> np.ndarray:
    """The Poisson neighbourhood lasso of each group (skglm), chosen by StARS.

    As in the R package RNAseqNet, which the paper uses, a power transform first removes overdispersion, and the
    penalty falls while the mean of 4 f (1 - f) stays under 0.05, where f is the share of subsamples that select a
    coefficient. A pair is an edge if either gene predicts the other.
    """
    rng, graphs = np.random.default_rng(seed), []
    for counts in map(_poisson_like, groups):
        n_cells, n_genes = counts.shape
        size = round(0.8 * n_cells)
        subsamples = _Neighbourhoods(np.array([rng.permutation(counts)[:size] for _ in range(n_subsamples)]))
        score = _standardised_logs(counts).T @ (counts - counts.mean(axis=0)) / n_cells
        chosen = np.abs(score - np.diag(score.diagonal())).max()
        for penalty in chosen * 0.8 ** np.arange(2, 30):
            share = subsamples.graphs(penalty).mean(axis=0)[~np.eye(n_genes, dtype=bool)]
            if np.mean(4 * share * (1 - share)) > 0.05:
                break
            chosen = penalty
        graph = _Neighbourhoods(counts[None]).graphs(chosen)[0]
        graphs.append(graph | graph.T)
    return np.array(graphs)
