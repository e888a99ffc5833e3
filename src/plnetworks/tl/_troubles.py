"""What a user should be warned of after a fit."""

from collections.abc import Sequence

import pandas as pd

from .._model.core.options import Options
from .._model.model import FittedModel
from .._names import listed
from ._options import unused


def fit_troubles(result: FittedModel, options: Options, names: Sequence[str], max_iter: int) -> list[str]:
    """A sentence for each thing that went wrong in the fit of the groups with these names."""
    troubles, path = [], result.selection
    if idle := unused(options, result.prior):
        troubles.append(
            f'prior="{options.prior}" chose "{result.prior}", which does not use {listed(idle)}. '
            'Leave that out, or pass prior="joint".'
        )
    if path["failed"].any():
        troubles.append(
            f"The fit at v0 = {_values(path[path['failed']])} broke down numerically. The other fits were kept."
        )
    unfinished = [name for name, network in zip(names, result.networks, strict=True) if not network.converged]
    rivals = path[~(path["converged"] | path["failed"] | path["selected"])]
    if unfinished or len(rivals):
        what = (
            f"The networks of {listed(unfinished)}" if unfinished else f"The candidate fits at v0 = {_values(rivals)}"
        )
        troubles.append(f"{what} did not converge in max_iter={max_iter} rounds. Raise max_iter, or loosen tol.")
    # A default call has no v0 to speak of.
    asked = options.v0 is not None or result.choice is None
    return troubles + (_on_grid(path, own=options.v0 is not None) if asked else [])


def _on_grid(path: pd.DataFrame, *, own: bool) -> list[str]:
    """Whether the grid of v0, the user's `own` or the paper's, may have missed the best value."""
    if path.empty:
        return []
    if path["edges"].max() == 0:
        return [
            f"No edges were found at v0 = {_values(path)}. Pass a larger v0, or leave it out for the paper's grid."
        ] * own
    if path["selected"].all():
        return []
    by_pool, chosen = path.groupby("pool"), path[path["selected"]].set_index("pool")
    for side, end, has_room in (
        ("larger", by_pool["v0"].max(), True),
        ("smaller", by_pool["v0"].min(), chosen["edges"] > 0),
    ):
        # Where most pools are content, one grid cannot do better for all.
        if (at_end := (chosen["v0"] == end) & has_room).mean() > 0.5:
            return [
                f"The best v0 ({_values(chosen[at_end])}) is at the end of the grid, so a {side} one may be better. "
                f"See get.selection, and pass {side} values as v0."
            ]
    return []


def _values(rows: pd.DataFrame) -> str:
    return listed(dict.fromkeys(f"{v0:.3g}" for v0 in rows["v0"])).replace("'", "")
