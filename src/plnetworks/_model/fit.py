"""A whole fit: the choice of prior, the networks, and the evidence for their edges."""

from dataclasses import replace

import numpy as np
import pandas as pd

from . import em, evidence
from .choice import MAX_GENES, choose
from .cohort import Cohort, Shard
from .options import Options, Problem
from .result import Fit
from .selection import COLUMNS, complete, fit_grid
from .stages import fit_consensus
from .state import State

#: Below this tolerance, the rounding of float32 products would keep a fit from converging.
_EXACT_BELOW = 1e-4


def set_up(shard: Shard, tol: float) -> None:
    """Give a shard a state for all of its cells."""
    shard.memory["state"] = State(shard.cells, exact=tol < _EXACT_BELOW)


def fit(cohort: Cohort, problem: Problem, options: Options, schedule: em.Schedule) -> Fit:
    """Fit every group's network."""
    choice = None
    if options.prior == "auto":
        choice = choose(cohort, problem, options, schedule)
        options = replace(options, prior=choice.prior)
        cohort.clear()
    if options.prior == "separate":
        problem = replace(problem, pools=np.arange(len(problem.sizes)))
    cohort.each(set_up, schedule.tol)
    if options.prior == "consensus":
        selection = pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)
        trace = fit_consensus(cohort, problem, schedule, all_genes=problem.genes)
    else:
        short = choice is not None and options.v0 is None and (problem.genes > MAX_GENES or problem.has_few_cells)
        selection, trace = fit_grid(cohort, problem, options, schedule, short=short)
    looks = evidence.first_look(cohort, problem, schedule, dense=options.prior == "consensus")
    if choice is not None and choice.prior == "joint":
        trace = pd.concat([trace, complete(cohort, problem, options, schedule, selection, looks)])
    networks = evidence.networks(cohort, problem, schedule, looks)
    trace = trace.sort_values("pool", kind="stable", ignore_index=True)
    return Fit(options.prior, networks, problem.pools, selection, trace, choice)
