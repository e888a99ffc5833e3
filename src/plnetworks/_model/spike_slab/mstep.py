"""EM with a network for each group, whose M-step is a graphical lasso with weights that a prior sets each round."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..._kernels.estep import admm
from ..._kernels.glasso import advance, descent
from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Held, Shard
from .. import tuning
from ..core import em
from ..core.basis import INTERCEPT, OFFSET, SIZE, TERMS
from ..core.estep import Posterior
from ..core.options import Problem
from ..core.scoring import inverse, log_determinant
from ..core.summaries import Parameters
from . import latent_size


class Lasso(Protocol):
    """A prior under which each entry of Ω is Laplace, at a rate that may depend on all the groups of its pool."""

    #: Minus twice the log prior of Ω_jj, over Ω_jj.
    @property
    def diagonal(self) -> float: ...

    #: Whether it sorts pairs into a spike and a slab, so that the way to an optimum decides which edges it has.
    @property
    def sorts(self) -> bool: ...

    def rates(
        self, pools: np.ndarray, absolute: np.ndarray, groups: np.ndarray, step: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For some pools, the rates (pools x p x p) after this many steps, and the log prior of their off-diagonals.

        `absolute` is each pair's sum of |Ω| over the pool, and `groups` the number of groups that have both genes. One
        row of rates may stand for all.
        """


class Networks:
    """The parameters of a shard's K groups, beside their `posterior`.

    The attributes are:

    precision, log_determinant
        K x p x p and K: the last M-step's Ω.
    total
        K x p x p: the precision of the log rates. It is Ω itself, unless the cells are `sized` (see `latent_size`).
    coefficients
        K x F x p: of the prior mean.
    covariance
        K x p x p: the expected latent covariance S, from the last E-step.
    rates
        Where each group is a pool: the next M-step's `Lasso.rates` for those still running, and each group's row there.
    kept
        An earlier `precision` and `coefficients`: see `keep`.
    elbo
        K: at that Ω and the E-step before it, or after `settle` at the E-step that followed.
    """

    def __init__(self, posterior: Posterior, slopes: np.ndarray, *, sized: bool = False) -> None:
        groups, p, features = len(posterior.everyone), posterior.genes, posterior.design.features.shape[1]
        self.posterior, self.everyone, self._slopes = posterior, posterior.everyone, slopes
        self.precision, self.covariance = np.zeros((groups, p, p)), np.zeros((groups, p, p))
        self.set_sized(sized)
        self.log_determinant, self.elbo = np.full(groups, np.nan), np.full(groups, np.nan)
        self.coefficients, self._shift = np.zeros((groups, features, p)), np.zeros((groups, features, p))
        self._n_cells, self._isolated = posterior.cells.n_cells.astype(float), posterior.census.isolated
        self.rates = np.empty((0, p, p)), self.everyone
        self.kept = np.empty((groups, p, p)), np.empty((groups, features, p))
        self._bound = np.zeros((groups, admm.BOUND_ROWS, p))
        # What the two kernels carry from round to round: see their arguments.
        self._working, self._previous = np.zeros((groups, p, p)), np.zeros((groups, p, p))
        self._solver, self._gap = (np.zeros((groups, p, p), posterior.real) for _ in range(2))
        self._scale, self._costs, self._intercepts = (np.ones((groups, p)) for _ in range(3))
        self._age, self._error, self._report = np.full(groups, -1, np.int64), np.zeros(groups), np.zeros((groups, 4))

    def set_sized(self, sized: bool) -> None:
        """Say whether the cells have a latent size in the fits that start from now on."""
        seen = 1.0 - self.posterior.census.isolated
        self._sized = seen * (sized & (seen.sum(1, keepdims=True) >= tuning.SIZE_GENES))
        self._size_square = np.zeros(len(seen))
        self.total = np.zeros_like(self.precision) if self._sized.any() else self.precision

    def _guess(self) -> None:
        self.posterior.guess()
        self.coefficients[:], self._shift[:], self._scale[:] = 0, 0, 1
        self.coefficients[:, OFFSET] = 1
        self.coefficients[:, SIZE] = self._shift[:, SIZE] = self._slopes * ~self._isolated

    def start(self, *, narrow: bool) -> None:
        """Start from log(counts + 0.5): Ω is the inverse of their covariance about the regression, plus a ridge.

        By Stein's lemma, that log has a slope on the log rate of about the share of cells with a count. Dividing by it
        starts nearer the optimum. Left `narrow`, Ω is too large at first, which keeps weak edges out of a spike.
        """
        self._guess()
        self._working[:] = np.eye(self.posterior.genes)
        # The regression comes first, since the cross-products of uncentred values lose their digits.
        self.expect(self.everyone, passes=0, covariance=False)
        self.expect(self.everyone, passes=0)
        self.coefficients[:, INTERCEPT] += self._isolated * self.posterior.census.missing[:, None]
        variances = np.einsum("kjj->kj", self.covariance)
        # A rare gene's logs hardly vary, but EM never takes its variance below that of its posterior. Any less here
        # would make its row of Ω large and noisy, and put false pairs in the slab, where they stay.
        noise = self._bound[:, admm.VARIANCE]
        variances[:] = np.maximum(variances - noise, noise) + tuning.START_RIDGE + self._isolated
        self.precision[:] = threads.each(_inverse_of_rounded, self.covariance, self.posterior.genes**3)
        if not narrow:
            slopes = self.posterior.census.detected / self._n_cells[:, None] + self._isolated
            slopes = slopes.clip(tuning.START_SLOPE)
            self.precision *= slopes[:, :, None] * slopes[:, None]
        self._adopt()
        self.expect(self.everyone, passes=tuning.FIRST_PASSES)

    def keep(self, groups: np.ndarray) -> None:
        """Put by the present parameters of some groups, for `load`."""
        self.kept[0][groups], self.kept[1][groups] = self.precision[groups], self.coefficients[groups]

    def load(self, precision: np.ndarray, coefficients: np.ndarray) -> None:
        """Set the parameters, and work out the cells' posterior afresh."""
        self._guess()
        self.coefficients[:], self.precision[:], self.covariance[:] = coefficients, precision, 0
        self._shift[:, TERMS] = coefficients[:, TERMS] * ~self._isolated[:, None]
        self._adopt()
        self.expect(self.everyone, passes=tuning.FIRST_PASSES + tuning.WARM_PASSES)

    def _add_size(self, active: np.ndarray) -> np.ndarray:
        """Bring `total` up to date, and give each group's log det of it less that of `precision`."""
        change = np.zeros(len(self.everyone))
        if self.total is not self.precision:
            self.total[active], change[active] = latent_size.with_size(self.precision[active], self._sized[active])
        return change

    def _adopt(self) -> None:
        """Take `precision` itself for the next E-step and as the next M-step's guess, and forget all else."""
        self._add_size(self.everyone)
        self._working[:], self._previous[:], self._intercepts[:] = self.total, 0, self.coefficients[:, INTERCEPT]
        self.log_determinant[:], self._gap[:], self._error[:], self._age[:] = -np.inf, 0, 0, -1
        self._advance(self.everyone, self._bound[:0])

    def passes(self, plain: np.ndarray) -> np.ndarray:
        """Each group's ADMM passes in a round. The posterior carries over, so one will do for many cells.

        More pay where the cells are fewer than the genes, as the M-step is then the dearer, and after a fall.
        """
        return np.minimum(
            1 + self.posterior.genes // self._n_cells + tuning.WARM_PASSES * plain, tuning.FIRST_PASSES
        ).astype(int)

    def expect(self, active: np.ndarray, passes: int | np.ndarray, *, covariance: bool = True) -> None:
        """The E-step, then the coefficients by least squares, and S = R'R / n + diag(mean σ²) of what they leave."""
        diagonal = np.einsum("kjj->kj", self._working)
        parameters = Parameters(self.coefficients, diagonal, self._shift, self._scale)
        moments = self.posterior.update(parameters, active, passes, solver=self._solver, bound=True, grams=covariance)
        regression = moments.products[active, admm.RESIDUAL, TERMS]
        self._scale[active], self._shift[active], self._bound[active] = 1, 0, moments.bound[active]
        self._shift[active, TERMS] = regression
        self.coefficients[active, TERMS] += regression
        if covariance:
            self.posterior.covariances(active, diagonal[active], regression, self.covariance)
            variances = np.einsum("kjj->kj", self.covariance)
            variances[active] = variances[active].clip(0) + self._bound[active, admm.VARIANCE]

    def maximise(self, active: np.ndarray, rates: np.ndarray, source: np.ndarray, diagonal: float, tol: float) -> None:
        """The M-step: each active group's graphical lasso of S, from its last solution.

        Group k's penalty is `rates[source[k]]` on each |Ω_ij| and `diagonal` on each Ω_jj, over its number of cells.
        """
        covariance = self.covariance
        if self.total is not self.precision:
            covariance = np.empty_like(covariance)
            covariance[active], self._size_square[active] = latent_size.less_size(
                self.covariance[active], self.precision[active], self._sized[active]
            )
        arguments = descent.Glasso(
            covariance=covariance,
            weights=np.require(rates, float, ["C", "A", "W"]),
            source=source.astype(np.int64),
            factor=1 / self._n_cells,
            diagonal=diagonal / self._n_cells,
            isolated=self._isolated,
            tol=tol,
            forcing=tuning.FORCING,
            precision=self.precision,
            gap=self._gap,
            log_determinant=self.log_determinant,
            error=self._error,
            costs=self._costs,
        )
        # Larger groups have denser networks, so they go first.
        threads.launch(descent.work, active, 20 * self.posterior.cube + self._n_cells[active], arguments)

    def advance(self, active: np.ndarray, plain: np.ndarray) -> np.ndarray:
        """Set up the next E-step, extrapolating but for the groups in `plain`, and bring `elbo` up to date.

        Returns active groups x 3: the sums of squares of the partial correlations and of their change, and the mean
        square change of the genes' means and variances. They are NaN where the M-step failed.
        """
        self._age[plain] = -1
        determinant = self.log_determinant + self._add_size(active)
        self._advance(active, self._bound)
        self.elbo[active] = self.posterior.elbo(self._bound, self._report[:, advance.TRACE], determinant)[active]
        self._report[:, advance.CHANGE] += self._error**2 * self.posterior.genes
        return self._report[active, advance.SIZE :]

    def _advance(self, active: np.ndarray, means: np.ndarray) -> None:
        arguments = advance.Advance(
            covariance=self.covariance,
            precision=self.total,
            costs=self._costs,
            size_square=self._size_square,
            means=means,
            shift=self._shift,
            mean_counts=self.posterior.census.mean_counts,
            isolated=self._isolated,
            age=self._age,
            previous=self._previous,
            working=self._working,
            coefficients=self.coefficients,
            intercepts=self._intercepts,
            step=tuning.ADMM_STEP,
            solver=self._solver,
            scale=self._scale,
            report=self._report,
        )
        threads.launch(advance.work, active, self.posterior.cube, arguments)

    def settle(self) -> None:
        """An E-step at `precision` itself, with no extrapolation, and the ELBO that results."""
        self._adopt()
        self.expect(self.everyone, passes=tuning.WARM_PASSES)
        determinants = np.array(threads.each(log_determinant, self.total, self.posterior.genes**3))
        self.elbo = self.posterior.elbo(self._bound, np.einsum("kij,kij->k", self.covariance, self.total), determinants)


def _inverse_of_rounded(covariance: np.ndarray) -> np.ndarray:
    """Summed in float32, huge values in few cells can give negative eigenvalues. Those get the ridge."""
    result = inverse(covariance)
    if np.isnan(result[0, 0]) and np.isfinite(covariance).all():
        values, vectors = np.linalg.eigh(covariance)
        result = vectors / values.clip(tuning.START_RIDGE) @ vectors.T
    return result


def new_networks(shard: Shard, posterior: Held[Posterior], slopes: np.ndarray, sized: bool = False) -> Networks:
    """Parameters for a shard's groups, with these slopes on the log size, and perhaps a latent size for each cell."""
    return Networks(shard[posterior], slopes, sized=sized)


def start(shard: Shard, held: Held[Networks], prior: Lasso) -> None:
    """`Networks.start`, for a fit under this prior."""
    shard[held].start(narrow=prior.sorts)


@dataclass(frozen=True)
class _Order:
    """What the shards are told for one round."""

    prior: Lasso
    #: Each group's pool, and two masks over pools, as in `em.Step`.
    pools: np.ndarray
    running: np.ndarray
    plain: np.ndarray
    #: The running pools' rates. If every pool is one group, it works out its own, which spares K matrices the trip.
    rates: np.ndarray | None
    step: int
    tol: float

    @property
    def alone(self) -> bool:
        return len(self.pools) == len(self.running)


def _summarise(
    shard: Shard, held: Held[Networks], order: _Order, steps: int, report: np.ndarray | None = None
) -> dict[Any, Any]:
    """What the shards add up after so many steps, from a `report` with a row for each of the shard's groups.

    That is a row for each pool, and the positions of the groups that are "broken". A row has the three columns of
    `Networks.advance`, the objective and its rounding. Then comes what each running pool's rates depend on: each pair's
    sum of |Ω|, and the number of groups that have both genes. A group that is `alone` keeps its rates instead, and its
    objective includes their log prior.
    """
    networks, pools = shard[held], order.pools[shard.cells.groups]
    report = np.zeros((len(pools), 5)) if report is None else report
    active, isolated = np.flatnonzero(order.running[pools]), networks.posterior.census.isolated
    broken, rows = ~np.isfinite(report[:, :3].sum(1)), np.zeros((len(order.running), 5))
    np.add.at(rows, pools, report)
    sums: dict[Any, Any] = {"report": rows, "broken": shard.cells.groups[broken].tolist()}
    if order.alone and len(active):
        seen, absolute = ~isolated[active], networks.precision[active]
        groups = np.ones((len(active), 1, 1)) if seen.all() else seen[:, :, None] & seen[:, None, :]
        rates, log_priors = order.prior.rates(pools[active], np.abs(absolute, out=absolute), groups, steps)
        networks.rates = rates, np.cumsum(order.running[pools]) - 1
        rows[pools[active], 3] += log_priors
        return sums
    for pool in np.unique(pools[active]).tolist():
        own = np.flatnonzero(pools == pool)
        absolute, present = np.abs(networks.precision[own[0]]), 1.0 - isolated[own]
        for k in own[1:]:
            absolute += np.abs(networks.precision[k])
        sums["absolute", pool] = absolute
        sums["groups", pool] = np.full((1, 1), len(own)) if present.all() else present.T @ present
    return sums


def _round(shard: Shard, held: Held[Networks], order: _Order) -> dict[Any, Any]:
    """An M-step and an E-step."""
    networks, pools = shard[held], order.pools[shard.cells.groups]
    active, source = np.flatnonzero(order.running[pools]), (np.cumsum(order.running) - 1)[pools]
    if len(active) == 0:
        return {}
    report = np.zeros((len(pools), 5))
    # A breakdown shows as NaN in the report, and the loop deals with it there.
    with np.errstate(all="ignore"):
        rates, source = networks.rates if order.rates is None else (order.rates, source)
        networks.maximise(active, rates, source, order.prior.diagonal, order.tol)
        plain = order.plain | (order.prior.sorts and order.step + 1 < tuning.OPENING_ROUNDS)
        changes = networks.advance(active, np.flatnonzero((order.running & plain)[pools]))
        networks.expect(active, networks.passes(order.plain[pools]))
        objective = networks.elbo - order.prior.diagonal / 2 * np.einsum("kjj->k", networks.precision)
        report[active] = np.column_stack([changes, objective[active], networks.posterior.rounding[active]])
        return _summarise(shard, held, order, order.step + 1, report)


def fit_networks(
    cohort: Cohort, networks: Held[Networks], problem: Problem, prior: Lasso, schedule: em.Schedule, stage: str
) -> em.Run:
    """Run EM from the present parameters. Its objective is the groups' ELBOs plus the log prior."""
    members, steps = np.bincount(problem.pools), 0
    rates: dict[int, np.ndarray] = {}
    # Each network counts as larger by one pair's noise, so that an empty one converges too.
    noise = np.bincount(problem.pools, 1 / problem.n_cells)

    def order(running: np.ndarray, plain: np.ndarray) -> _Order:
        # The opening M-steps decide the local optimum, so a smaller `tol` must not change them.
        tol = tuning.OPENING_TOL if steps < tuning.OPENING_ROUNDS else min(schedule.tol, tuning.OPENING_TOL)
        sent = np.array([rates[pool] for pool in np.flatnonzero(running).tolist()]) if rates else None
        return _Order(prior, problem.pools, running, plain, sent, steps, tol)

    def update(sums: dict[Any, Any], running: np.ndarray) -> np.ndarray:
        """Set the next rates, and give the pools' reports, with the log prior added to the objective."""
        report = sums["report"].copy()
        for pool in np.flatnonzero(running).tolist():
            if ("absolute", pool) in sums:
                with np.errstate(invalid="ignore"):
                    (rates[pool],), (log_prior,) = prior.rates(
                        np.array([pool]), sums["absolute", pool][None], sums["groups", pool][None], steps
                    )
                report[pool, 3] += log_prior
        return report

    def step(running: np.ndarray, plain: np.ndarray) -> em.Round:
        nonlocal steps
        sums, steps = cohort.total(_round, networks, order(running, plain)), steps + 1
        size, moved, marginal, objective, rounding = update(sums, running).T
        change = np.sqrt(np.maximum(moved / (size + noise), marginal / members))
        failed = {int(problem.pools[k]): problem.names[k] for k in sorted(sums["broken"], reverse=True)}
        return em.Round(change, objective, rounding, failed)

    everyone = np.ones(len(members), bool)
    update(cohort.total(_summarise, networks, order(everyone, everyone), 0), everyone)
    return em.run(step, len(members), schedule, stage)
