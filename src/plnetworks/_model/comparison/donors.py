"""A random effect for groups that share a donor, as further rows of the one linear model.

Generalised least squares with a random intercept for each donor is the same as ordinary weighted least squares on two
kinds of row: each group less its donor's weighted mean, and those means. These are the error strata of a split-plot
analysis. A test reads its error from the rows that carry it (see `testing`), so a label of the donors is measured
against the donors' means, and a label of their samples against the variation within donors, feature by feature.
"""

from dataclasses import replace

import numpy as np

from ..._input.design.contrast import Contrast


def with_means(
    contrast: Contrast, values: np.ndarray, weights: np.ndarray, scales: np.ndarray
) -> tuple[Contrast, np.ndarray, np.ndarray, np.ndarray]:
    """The model, its `values` (features x rows x any) and `weights` (features x rows) with the rows of means appended.

    The mean of n rows with the total weight W has the weight W min(scale / (1 + n), 1), with one of the `scales` for
    each of `contrast.nested`. At 1, donors differ as much as their groups do. The last array is features x rows: the
    share of its groups' weight that each row has kept.
    """
    if not contrast.nested:
        return contrast, values, weights, np.ones_like(weights)
    count = contrast.terms.shape[1]
    columns = np.concatenate([np.broadcast_to(contrast.terms, (*weights.shape, count)), values], axis=2)
    rows, blocks, examples = [(columns, weights, np.ones_like(weights))], [], np.arange(len(contrast.blocks))
    for units, scale in zip(contrast.nested, scales, strict=True):
        _, first, unit = np.unique(units[examples], return_index=True, return_inverse=True)
        (columns, weights, kept), members = rows[-1], np.eye(len(first))[unit]
        totals = weights @ members + 1e-300
        shares, counts = members.T / totals[..., None] * weights[:, None], np.maximum((weights > 0) @ members, 1)
        gain = np.minimum(scale / (1 + counts), 1)
        rows.append((shares @ columns, (weights @ members) * gain, (shares @ kept[..., None])[..., 0] * gain))
        blocks.append(unit)
        examples = examples[first]
    blocks.append(np.unique(contrast.blocks[examples], return_inverse=True)[1])
    columns, weights, kept = (np.concatenate(parts, axis=1) for parts in zip(*rows, strict=True))
    # Each stratum has blocks of its own: the block // the number of groups is the stratum.
    numbered = np.concatenate([own + k * len(contrast.blocks) for k, own in enumerate(blocks)])
    return replace(contrast, terms=columns[..., :count], blocks=numbered), columns[..., count:], weights, kept
