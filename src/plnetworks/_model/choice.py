"""The choice between the consensus and the published prior, on cells that neither fit has seen."""

from dataclasses import replace

import numpy as np

from .._kernels.bound import full_bound
from .._kernels.runtime import threads
from . import em
from .cells import Cells
from .cohort import Cohort, Shard, Sums
from .kept import Kept
from .options import Options, Problem
from .result import Choice
from .screening import correlation_evidence, most_correlated
from .selection import fit_grid
from .sizes import with_size
from .stages import fit_consensus
from .state import MISSING, State

#: One cell in this many is held out.
_FOLDS = 5
#: A lead of fewer standard errors is a tie.
_MARGIN = 2.0
#: The priors are compared on this many genes at most, since their fits and each cell's bound cost genes^3.
MAX_GENES = 300


def _split(shard: Shard, seed: int, share: float) -> None:
    """Set the training cells apart, and a share of the others to score."""
    cells = shard.cells
    train, test = np.ones(len(cells.counts), bool), np.zeros(len(cells.counts), bool)
    for k, size in enumerate(cells.sizes):
        rows = cells.rows(k)
        counts = cells.counts[rows]
        # Sorted by content, so that the order of cells, genes and groups does not change the split.
        keys = np.einsum("ij,ij->i", counts, counts, dtype=np.float64), counts.sum(1, dtype=np.float64)
        order = np.lexsort((cells.log_offsets[rows].max(1), *keys))
        held = rows.start + np.random.default_rng([seed, size]).permutation(order)[: size // _FOLDS]
        train[held], test[held[: int(np.ceil(share * len(held)))]] = False, True
    shard.memory["train"], shard.memory["test"] = cells.take(train), cells.take(test)


def _screen(shard: Shard) -> Sums:
    return {"evidence": correlation_evidence(shard.memory["train"])}


def _narrow(shard: Shard, genes: np.ndarray) -> None:
    for name in ("train", "test"):
        shard.memory[name] = shard.memory[name].with_genes(genes)


def _set_up(shard: Shard) -> None:
    shard.memory["state"] = State(shard.memory.pop("train"), exact=False)


def held_out_bound(test: Cells, precision: np.ndarray, coefficients: np.ndarray, isolated: np.ndarray) -> np.ndarray:
    """A lower bound on each cell's log-likelihood plus log(counts!), leaving out its group's isolated genes."""
    some = np.flatnonzero(test.sizes)
    if len(some) == 0:
        return np.empty(0)
    prior_mean = np.vstack([test.design[test.rows(k)] @ coefficients[k] for k in some.tolist()]) + test.log_offsets
    missing = np.repeat(isolated, test.sizes, axis=0)
    counts, prior_mean = np.where(missing, np.float32(0), test.counts), np.where(missing, MISSING, prior_mean)
    cells = Cells(some, [], test.sizes[some], counts, prior_mean, np.ones((len(counts), 1)))
    state = State(cells, exact=False, isolate=False)
    state.load(precision[some], np.zeros_like(state.coefficients))
    state.residual[missing] = 0
    state.expect(state.everyone, corrected=False, passes=30)
    halves = state.log_determinants() / 2

    def score(task: tuple[int, int, int]) -> np.ndarray:
        k, rows = task[0], slice(task[1], task[2])
        posterior = state.residual[rows], state.variance[rows]
        return halves[k] + full_bound(counts[rows], prior_mean[rows], *posterior, state.precision[k])

    step = max(1, int(2e8 / state.genes**3))
    tasks = [(k, i, min(i + step, end)) for k, first, end in state.chunks for i in range(first, end, step)]
    return np.concatenate(threads.each(score, tasks))


def _score(shard: Shard, name: str) -> None:
    state: State = shard.memory["state"]
    kept: Kept = shard.memory.pop("kept")
    coefficients = state.transforms @ kept.coefficients
    # With a latent size, a prior wins by its network, and not by mending the size factors.
    precision = np.array([with_size(*group) for group in zip(kept.precision, state.isolated, strict=True)])
    with np.errstate(all="ignore"):
        shard.memory[name] = held_out_bound(shard.memory["test"], precision, coefficients, state.isolated)


def _compare(shard: Shard) -> Sums:
    """Each group's number of scored cells, and the sum and the sum of squares of the consensus prior's lead."""
    lead, test = shard.memory["consensus"] - shard.memory["joint"], shard.memory["test"]
    leads = (lead[test.rows(k)] for k in range(len(test.sizes)))
    finite = (own[np.isfinite(own)] for own in leads)
    return {int(k): np.array([len(own), own.sum(), own @ own]) for k, own in zip(test.groups, finite, strict=True)}


def _mean_and_error(cells: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> tuple[float, float]:
    """The mean lead, and the larger of its standard errors over cells and, given five or more, over groups."""
    total, groups = cells.sum(), np.count_nonzero(cells)
    mean = sums.sum() / total
    variance = max(squares.sum() / total - mean**2, 0) / (total - 1)
    if groups >= 5:
        variance = max(variance, ((sums - mean * cells) ** 2).sum() / total**2 * groups / (groups - 1))
    return float(mean), float(np.sqrt(variance))


def choose(cohort: Cohort, problem: Problem, options: Options, schedule: em.Schedule) -> Choice:
    """Fit both priors to four fifths of each group, and compare them on the rest."""
    held = problem.sizes // _FOLDS
    trial, some = replace(problem, genes=min(problem.genes, MAX_GENES), sizes=problem.sizes - held), ""
    cohort.each(_split, options.seed, min(1, min(1e11 / trial.genes**3, 20_000) / max(held.sum(), 1)))
    if trial.genes < problem.genes:
        genes = most_correlated(cohort.total(_screen)["evidence"], trial.genes)
        cohort.each(_narrow, genes)
        some = f", the {trial.genes} most correlated genes"
        if isinstance(options.p0, np.ndarray):
            options = replace(options, p0=options.p0[np.ix_(genes, genes)])
    cohort.each(_set_up)
    # With few cells the joint fit nears a singular one, and each round costs more than the last.
    rounds = min(schedule.max_iter, 20 if problem.has_few_cells else 40)
    rough = em.Schedule(max(3 * schedule.tol, 0.01), rounds, lambda stage: schedule.tick("choosing a prior"))
    for name, other in (("joint", "consensus"), ("consensus", "joint")):
        try:
            if name == "joint":
                fit_grid(cohort, trial, replace(options, prior=name), rough, short=True, restored=False)
            else:
                fit_consensus(cohort, trial, rough, all_genes=problem.genes)
        except FloatingPointError:
            return Choice(other, f"the {name} prior broke down numerically on the training cells", np.nan, np.nan, 0)
        cohort.each(_score, name)
    sums = np.array([row for _, row in sorted(cohort.total(_compare).items())]).T
    cells = int(sums[0].sum())
    tie = "consensus" if problem.has_few_cells else "joint"
    if cells < 2:
        return Choice(tie, "there are too few cells to hold any out", np.nan, np.nan, cells)
    lead, error = _mean_and_error(*sums)
    figures = f"{abs(lead):.3g} nats a cell (standard error {error:.2g}, {cells} cells{some})"
    if abs(lead) > _MARGIN * error:
        prior = "consensus" if lead > 0 else "joint"
        return Choice(prior, f"it predicts held-out cells better, by {figures}", lead, error, cells)
    return Choice(tie, f"the two priors predict held-out cells alike, within {figures}", lead, error, cells)
