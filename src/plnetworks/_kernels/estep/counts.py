"""The passes over the counts that come before any fit: their summaries, and a first guess at each cell's posterior."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.jit import helper, kernel, next_task

#: Rows of `Counts.summaries`: each gene's least and greatest count, the number of cells that have it, and the sums of
#: its counts and of log(count!).
LOW, HIGH, DETECTED, TOTAL, LOG_FACTORIAL, ROWS = range(6)
#: Whole counts below this are looked up.
_TABLE = 256


class Counts(NamedTuple):
    """The kernel's arguments."""

    #: Rows of (group, first cell, end), and one row a cell.
    chunks: np.ndarray
    counts: np.ndarray
    log_offsets: np.ndarray
    #: Output, chunks x ROWS x genes. If it has no rows, the output is the guess, as cells x genes:
    #: log(y + 0.5) less the offset, 1 / (y + 1.5), and 0.
    summaries: np.ndarray
    residual: np.ndarray
    variance: np.ndarray
    dual: np.ndarray


@helper
def _summarise(counts: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for j in range(counts.shape[1]):
        for row in range(ROWS):
            out[row, j] = np.inf if row == LOW else 0.0
    for cell in range(len(counts)):
        for j in range(counts.shape[1]):
            count = np.float64(counts[cell, j])
            out[LOW, j], out[HIGH, j] = min(out[LOW, j], count), max(out[HIGH, j], count)
            out[DETECTED, j] += count > 0
            out[TOTAL, j] += count
        for j in range(counts.shape[1]):
            count = np.float64(counts[cell, j])
            whole = np.uint32(min(count, _TABLE - 1))
            out[LOG_FACTORIAL, j] += table[whole] if whole == count else math.lgamma(count + 1)


@helper
def _guess(a: Counts, cell: int, table: np.ndarray) -> None:
    per_gene = a.log_offsets.shape[1] > 1
    for j in range(a.counts.shape[1]):
        count = np.float64(a.counts[cell, j])
        whole = np.uint32(min(count, _TABLE - 1))
        level = table[whole] if whole == count else np.log(count + 0.5)
        a.residual[cell, j] = level - a.log_offsets[cell, j if per_gene else 0]
    for j in range(a.counts.shape[1]):
        a.variance[cell, j], a.dual[cell, j] = np.float32(1) / (a.counts[cell, j] + np.float32(1.5)), 0.0


@kernel
def work(queue: np.ndarray, a: Counts) -> None:
    """Take chunks from the queue until none is left."""
    table = np.empty(_TABLE)
    for count in range(_TABLE):
        table[count] = math.lgamma(count + 1.0) if len(a.summaries) else np.log(count + 0.5)
    while True:
        chunk = next_task(queue)
        if chunk < 0:
            return
        first, end = a.chunks[chunk, 1], a.chunks[chunk, 2]
        if len(a.summaries):
            _summarise(a.counts[first:end], table, a.summaries[chunk])
        else:
            for cell in range(first, end):
                _guess(a, cell, table)
