"""Read the input of an earlier fit again, from an AnnData that has been worked on since."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _log
from .._names import listed
from .design.covariates import trusted_covariates
from .design.groups import Groups, fitted_groups
from .input import ARRAY, REFIT, Input, MismatchError, Source, assemble, check_client
from .matrix.counts import Counts, find_counts, open_matrix, places
from .matrix.genes import locate
from .matrix.renamed import by_name, by_position
from .matrix.scan import NotCountsError
from .sizes.offsets import is_total
from .tables import read_column


def reread_input(
    adata: AnnData,
    params: Mapping[str, Any],
    genes: Sequence[str] | pd.Index,
    names: Sequence[str],
    fingerprint: np.ndarray,
    *,
    layer: str | None = None,
    size_factors: Any = None,
    log_offsets: Any = None,
    formula: str | None = None,
    strays: bool = False,
    client: Any = None,
) -> Input:
    """The input of an earlier fit, or an error that says how `adata` differs from it.

    The counts are those in `layer`, or else whichever of X, the layers and `.raw` has the fingerprint. Groups and genes
    keep the names that they had at the fit. `names` and `fingerprint` may hold only some of the fit's groups, and the
    cells of the others need not be there. `size_factors`, `log_offsets` and `formula` are what the user passes again:
    arrays are not stored, and a stored formula is run only if it is plainly harmless. `strays` keeps the stray cells.
    """
    check_client(client)
    _check_formula(params, formula)
    if params.get("weighted_totals") and size_factors is not None and not is_total(size_factors):
        _log.warn("size_factors has no effect here, as the fit has its own sizes. Leave it out.")
        size_factors = None
    size_factors = _given_again("size_factors", params.get("size_factors"), size_factors)
    log_offsets = _given_again("log_offsets", params.get("log_offsets"), log_offsets)
    groups, genes = fitted_groups(adata, params).named(names), pd.Index([str(gene) for gene in genes], dtype=object)
    # A column of obs that was added since, and is named like a method, must not take that method's place.
    sizing = params.get("sizing") or ("total" if is_total(size_factors) else None)
    sizing = sizing if isinstance(size_factors, str) and size_factors.lower() == sizing else None

    first = (params.get("layer"), bool(params["use_raw"]))
    failures: list[Exception] = []
    for place in [(layer, False)] if layer is not None else sorted(places(adata), key=lambda place: place != first):
        if layer is None and not _holds_numbers(adata, *place):
            continue
        counts = find_counts(adata, layer=place[0], use_raw=place[1], check_counts=bool(params["check_counts"]))
        counts = replace(counts, literal=not params.get("rna_only"), by_name=bool(params.get("rna_by_name")))
        counts = replace(counts, gaps="weighted_totals" in params)
        try:
            columns = _columns(counts, genes, params)
            source = Source(counts, columns, genes, size_factors, log_offsets, sizing, client)
            return _matching(source, groups, params, fingerprint, strays)
        except (MismatchError, NotCountsError, KeyError) as error:
            failures.append(error)
    # A matrix that holds counts, but other ones, says more than one that holds none.
    for failure in sorted(failures, key=lambda error: not isinstance(error, MismatchError)):
        if not isinstance(failure, NotCountsError):
            raise failure
    if layer is not None:
        raise ValueError(f'adata.layers["{layer}"] does not hold raw counts. Leave layer out, and they are looked for.')
    raise ValueError(
        "The raw counts of the fit are no longer in adata.X, in a layer or in .raw. Put them back, as in "
        'adata.layers["counts"] = counts. They are kept if that is set to adata.X.copy() before normalising.'
    )


def _holds_numbers(adata: AnnData, layer: str | None, use_raw: bool) -> bool:
    try:
        return open_matrix(adata, layer, use_raw) is not None
    except (TypeError, ValueError):
        return False


def _columns(counts: Counts, genes: pd.Index, params: Mapping[str, Any]) -> np.ndarray:
    """Where the fit's genes are. A guess is enough, since the fingerprint is checked afterwards."""
    if not genes.isin(counts.var_names).all():
        found = by_name(genes, counts.var_names, counts.var)
        found = by_position(found, params.get("columns"), len(counts.var_names), params)
        if (found >= 0).all():
            return found
    advice = f"It was removed or renamed since the fit. {REFIT}"
    return locate(genes, counts.var_names, where=counts.label, advice=advice)


def _matching(
    source: Source, groups: Groups, params: Mapping[str, Any], fingerprint: np.ndarray, strays: bool
) -> Input:
    label, n_vars = source.counts.label, source.counts.matrix.shape[1]
    other_genes, obs = "", source.counts.adata.obs
    kept = {name: f"{params.get('obs_prefix')}{name}" for name in params.get("learned", [])}
    if lost := [column for column in kept.values() if column not in obs.columns]:
        other_genes = f"adata.obs lacks {listed(lost)}, which only the very data of the fit can give again."
        first = assemble(source, fitted_groups(source.counts.adata, params), dict(params))
        known = {name: first.learned[name] for name in kept if name in first.learned}
    else:
        known = {name: read_column(obs, column).values for name, column in kept.items()}
    if source.sizing is not None and not params.get("weighted_totals") and n_vars != params["n_vars"]:
        other_genes = f"Its size factors were totals over {params['n_vars']:,} genes, and {label} now has {n_vars:,}."
        if source.sizing == "total" and params.get("dominant_genes") is None:
            other_genes += " If adata.obs has those totals, pass their column as size_factors=."
        if source.sizing in {"tmm", "rle"}:  # their reference has a value for each gene
            raise MismatchError(f"The counts no longer match the fit. {other_genes} {REFIT}")
    moved = params.get("columns") is not None and not np.array_equal(source.columns, params["columns"])
    # Release 0.2 kept no names with its reference. For reordered genes it is found anew, which needs all groups.
    forgotten = {"size_reference": None} if moved and params.get("size_genes") is None else {}
    data = assemble(source, groups, {**params, **forgotten}, known=known, strays=strays)
    changed = np.flatnonzero(data.fingerprint != np.asarray(fingerprint, dtype=np.uint64))
    if len(changed):
        cause = "Cells were added, removed or relabelled, or their counts, sizes, covariates or populations changed."
        if not data.genes.isin(source.counts.var_names).all():
            cause = "The genes were renamed, and reordered too."
        which = listed(data.names[k] for k in changed)
        raise MismatchError(f"The counts no longer match the fit, in {which}. {other_genes or cause} {REFIT}")
    return replace(data, params=dict(params))


def _check_formula(params: Mapping[str, Any], given: str | None) -> None:
    trusted_covariates(params, given)
    if params.get("formula_state") is None and (
        word := re.search(r"\b(exp10|Intercept)\b", params.get("formula") or "")
    ):
        raise ValueError(f"The fit is from an earlier release, which misread {word[0]} in formulas. Fit it again.")


def _given_again(option: str, recorded: str | None, given: Any) -> Any:
    if recorded == ARRAY and given is None:
        raise ValueError(f"The fit was given {option} as an array, which is not stored. Pass the same {option}= again.")
    if recorded is None and given is not None:
        raise ValueError(f"The fit used no {option}. Leave {option} out, or fit the networks again with them.")
    return recorded if given is None else given
