"""The one place where data come in: from an AnnData and the user's options to what the model needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._names import listed
from . import notes
from .checks.copies import copies, on_copies
from .checks.merging import on_sample
from .checks.sample import Sample, sample_rows
from .checks.splicing import on_splicing
from .design.along import read_along, scaled_along, spline_terms
from .design.covariates import (
    Covariates,
    count_terms,
    covariate_levels,
    design_with_state,
    drop_inestimable,
    parse_covariates,
    read_covariates,
)
from .design.groups import Groups, find_groups, find_pools, members
from .loader import CellLoader
from .matrix import normalised
from .matrix.counts import Counts, add_up_layers, find_counts
from .matrix.fingerprint import hash_column, hash_groups
from .matrix.gene_families import likely_symbols
from .matrix.genes import choose_genes, symbols_of
from .matrix.panel import Panel
from .matrix.scan import scan
from .memory import NETWORKS_ALONG, check_memory, workers_of
from .populations import find_populations, given_populations, indicators, on_populations
from .sizes.estimation import Sizes, doubts_of_given, scaled_sizes, unweighted_sizes, weighted_sizes
from .sizes.offsets import (
    check_size_factors,
    find_log_offsets,
    given_size_factors,
    is_total,
    scan_log_offsets,
    sizing_of,
)

#: Stands in `params` for an option that was given as values, which are not stored.
ARRAY = "<array>"
REFIT = "Use the AnnData as it was at the fit, or fit the networks again."


class MismatchError(ValueError):
    """A matrix holds counts, but not those of an earlier fit."""


@dataclass(frozen=True)
class Source:
    """Where the counts and the offsets come from."""

    counts: Counts
    #: The chosen genes' columns, and their names.
    columns: np.ndarray
    genes: pd.Index
    size_factors: Any
    log_offsets: Any
    #: The method by which sizes come from the counts, if they do.
    sizing: str | None
    client: Any


@dataclass(frozen=True)
class Input:
    """Checked input. Whatever has one entry a group is in the order of `names`."""

    #: The matrix that was read, with all its genes.
    counts: Counts
    genes: pd.Index
    #: "Intercept" comes first.
    terms: list[str]
    names: list[str]
    #: Each group's original value in each `groupby` column.
    labels: pd.DataFrame
    n_cells: np.ndarray
    #: Each group's position in `pool_names`, the levels of `share_within`.
    pools: np.ndarray
    pool_names: list[str]
    load: CellLoader
    #: Sentences on what was carried on with and deserves a warning, on what is ordinary, and on doubtful sizes.
    notes: list[str]
    remarks: list[str]
    doubts: list[str]
    #: One uint64 a group, from its counts, offsets and covariates.
    fingerprint: np.ndarray
    #: The options, in types that survive h5ad and zarr.
    params: dict[str, Any]
    #: The symbols of `genes`, or their names where they have none.
    symbols: pd.Index
    #: The same, but for genes named by IDs from a column of `var` that seems to hold symbols. That column is its name.
    likely_symbols: pd.Index
    #: What was learned of each cell of `adata` from all the cells together, by name. It is kept in `obs`.
    learned: dict[str, Any]


def read_input(
    adata: AnnData,
    groupby: str | Sequence[str],
    *,
    layer: str | None = None,
    use_raw: bool = False,
    check_counts: bool = True,
    mask_var: Any = None,
    gene_symbols: str | None = None,
    size_factors: Any = "total",
    dense: bool = False,
    log_offsets: Any = None,
    covariates: str | Sequence[str] | None = None,
    formula_state: str | None = None,
    along: str | None = None,
    along_range: np.ndarray | None = None,
    populations: str | None = None,
    seed: int = 0,
    share_within: str | None = None,
    min_cells: int = 20,
    client: Any = None,
) -> Input:
    """Check the data and the options. `adata` is never changed.

    `dense` says that the fit will hold dense matrices for each group. `formula_state` has the centres and knots of an
    earlier fit's formula, and `along_range` its range. `seed` draws the cells that `populations` learns from.
    """
    if isinstance(min_cells, bool) or not isinstance(min_cells, Integral) or min_cells < 2:
        raise ValueError(f"min_cells must be a whole number of at least 2, not {min_cells!r}.")
    if log_offsets is not None and not (size_factors is None or is_total(size_factors)):
        raise ValueError("log_offsets takes the place of size_factors. Pass only one of them.")
    check_client(client)
    counts = find_counts(adata, layer=layer, use_raw=use_raw, check_counts=check_counts)
    groups = find_groups(adata, groupby, min_cells=min_cells)
    parsed = parse_covariates(adata, covariates)
    if isinstance(along, str) and along in parsed.columns:
        raise ValueError(f"The means already follow a curve along {along!r}. Take it out of covariates.")
    size_factors = size_factors if log_offsets is None else None
    columns, sizing = choose_genes(counts, mask_var, gene_symbols, groups.codes, client), sizing_of(adata, size_factors)
    genes = pd.Index(counts.var_names[columns].to_numpy(dtype=object), dtype=object)
    symbols = symbols_of(counts, gene_symbols)[columns]
    params = {
        "groupby": list(groups.labels.columns),
        "layer": layer,
        "use_raw": counts.use_raw,
        "check_counts": counts.check,
        "mask_var": _recorded(mask_var),
        "size_factors": _recorded(size_factors),
        "log_offsets": _recorded(log_offsets),
        "covariates": parsed.columns or None,
        "formula": parsed.formula,
        "formula_state": formula_state,
        "along": along,
        "along_range": along_range,
        "populations": populations,
        "rng": seed,
        "share_within": share_within,
        "min_cells": int(min_cells),
        "n_vars": counts.matrix.shape[1],
        "columns": columns,
        "members": members(adata, groups),
        "member_of": groups.names,
        "rna_only": True,
        "rna_by_name": True,
        "distinct_cells": True,
        "sizing": sizing,
        "weighted_totals": sizing == "total",
    }
    data = assemble(
        Source(counts, columns, genes, size_factors, log_offsets, sizing, client), groups, params, dense=dense
    )
    column = likely_symbols(counts, gene_symbols)
    likely = symbols if column == gene_symbols else symbols_of(counts, column)[columns]
    said = [*normalised.doubts(counts, client), *on_splicing(counts, columns, likely), *groups.notes]
    if sizing is not None or mask_var is None or not counts.rna[columns].all():
        said += notes.on_features(counts, columns, in_sizes=sizing is not None)
    remarks = [*notes.on_spike_ins(counts), *data.remarks, *on_populations(data.learned, found=populations == "auto")]
    return replace(
        data, notes=said + data.notes, remarks=remarks, symbols=symbols, likely_symbols=likely.rename(column)
    )


def assemble(
    source: Source,
    groups: Groups,
    params: dict[str, Any],
    *,
    known: Mapping[str, Any] | None = None,
    strays: bool = False,
    dense: bool = False,
) -> Input:
    """Read and check the cells of some groups. `params` gains what it takes to read them again in the same way.

    For such a second reading, `known` is what the first had `learned`. Stray cells are left out unless `strays`.
    """
    again, learned = known is not None, dict(known or {})
    counts, columns, genes, client = source.counts, source.columns, source.genes, source.client
    adata, size_factors, log_offsets = counts.adata, source.size_factors, source.log_offsets
    min_cells, all_names, unlabelled = int(params["min_cells"]), groups.names, int((groups.codes < 0).sum())
    given = None if size_factors is None or source.sizing else given_size_factors(adata, size_factors)
    panels = {"counts": Panel.of(counts.matrix, columns, np.float32)}
    if log_offsets is not None:
        panels["log_offsets"] = find_log_offsets(counts, columns, log_offsets)
    n_extra = 0 if log_offsets is None else len(genes)

    along, remarks = None if params.get("along") is None else read_along(adata, params["along"], groups.codes), []
    if along is not None and (unplaced := np.isnan(along) & (groups.codes >= 0)).any():
        groups = groups.without(unplaced)
        remarks.append(f"Left out {unplaced.sum():,} cells with no finite value of {params['along']!r}.")
    groups = groups.take(_large_enough(groups, min_cells, again))
    check_memory(groups.n_cells, len(genes), n_extra, client, dense)
    sampled = np.empty(0, dtype=np.int64) if again else sample_rows(adata, groups, len(genes))
    found = scan(counts, panels["counts"], groups.codes, sampled, client)

    # Zeros are data where the user vouches for the cell's depth. Leaving them out would bias the network.
    no_counts = (found.totals == 0) & (groups.codes >= 0)
    vouched = np.full(adata.n_obs, log_offsets is not None) if given is None else given > 0
    empty = no_counts & ~vouched
    repeated = copies(adata, groups, found) & bool(params.get("distinct_cells"))
    summed = groups.without(empty).n_cells  # the cells that are in the scan's sums
    groups = groups.without(empty | repeated)
    large = _large_enough(groups, min_cells, again)
    groups, found = groups.take(large), replace(found, sums=found.sums[large], squares=found.squares[large])
    n_cells = groups.n_cells
    rows = np.argsort(groups.codes, kind="stable")[-n_cells.sum() :]

    hashes, log_sizes, sized = [found.hashes[rows]], np.zeros(len(rows)), Sizes(found.totals)
    if log_offsets is not None:
        hashes.append(scan_log_offsets(panels["log_offsets"], rows, client))
    elif given is not None:
        check_size_factors(given[rows], found.totals[rows], size_factors)
        hashes.append(hash_column(given[rows]))
        # Totals that are passed as a column, once some genes are gone, are put on the scale that they had in the fit.
        log_sizes = np.log(given[rows] / params.get("median_total", 1))
        if not again:
            sized = Sizes(given, doubts=doubts_of_given(counts, given, found.totals, groups.codes >= 0, client))
    elif params.get("weighted_totals"):
        sized = Sizes(learned["size"]) if again else weighted_sizes(counts, groups.codes >= 0, client)
        learned["size"] = sized.values
        hashes.append(hash_column(sized.values[rows]))
        log_sizes = np.log(sized.values[rows], dtype=float)
    elif source.sizing is not None:
        sized = _sizes(source, found.totals, groups.codes >= 0, params)
        params |= sized.params
        hashes.append(hash_column(sized.values[rows]))
        log_sizes = np.log(sized.values[rows] / params.setdefault("median_total", float(np.median(sized.values[rows]))))

    covariates = Covariates.of(params)
    table = read_covariates(adata, covariates, rows, params.get("covariate_levels"))
    if covariates.columns:
        check_memory(n_cells, len(genes), n_extra + count_terms(table), client, dense)
        params["covariate_levels"] = covariate_levels(table)
    hashes += [hash_column(table[name]) for name in table]
    design, terms, params["formula_state"] = design_with_state(table, covariates.formula, params.get("formula_state"))
    own_terms = len(terms)
    if along is not None:
        hashes.append(hash_column((along := scaled_along(along, rows, params))[rows]))
        curve = spline_terms(along[rows], n_cells, params["along_knots"])
        design, terms = np.hstack([design, curve]), [*terms, *(f"along[{j + 1}]" for j in range(curve.shape[1]))]
    # What the model takes each cell's depth to be. Offsets that differ by gene are not read for this.
    depths = sized.values if source.sizing else given if log_offsets is None else np.maximum(found.totals, 1)
    if not again and params.get("populations") is not None:
        sizes = np.ones(len(rows)) if depths is None else depths[rows].astype(float)
        learned |= _populations(source, params, rows, n_cells, sizes, design)
    if "population" in learned:
        levels = list(params["population_levels"])
        member = indicators(learned["population"][rows], levels)
        design, terms = np.hstack([design, member]), [*terms, *(f"population[T.{level}]" for level in levels[1:])]
        hashes.append(hash_column(member @ np.arange(1, len(levels))))
    stray = np.asarray(learned.get("stray", np.zeros(adata.n_obs)), dtype=bool)
    fingerprint = hash_groups(hashes + [hash_column(stray[rows])] * ("stray" in learned), n_cells)
    if stray.any() and not strays:
        groups, design, log_sizes, rows = groups.without(stray), *(x[~stray[rows]] for x in (design, log_sizes, rows))
        n_cells = groups.n_cells
    dropped = drop_inestimable(design, n_cells)
    _require_spare_cells(groups, (~dropped).sum(axis=1))

    kept, on_genes = set(groups.names), list(notes.on_genes(genes, groups.names, summed[large], found))
    said = [
        *notes.on_cells(list(groups.labels.columns), unlabelled, empty.sum(), no_counts[rows].sum()),
        *filter(None, [add_up_layers(adata, counts.layer, some_empty=True) if no_counts.mean() > 0.01 else ""]),
        *notes.on_small_groups([name for name in all_names if name not in kept], min_cells),
        *(sentence for sentence, serious in on_genes if serious),
        *notes.on_terms(terms, groups.names, dropped[:, :own_terms]),
    ]
    if not again:
        said += on_copies(adata, groups, found, int(repeated.sum()))
        sample = Sample.of(adata, groups, genes, sampled, found, depths, list(table))
        sample = replace(sample, populations=learned["population"].codes) if "population" in learned else sample
        said += on_sample(sample, table, covariates, strict=counts.check)
    params["learned"] = list(learned)
    pools, pool_names = find_pools(adata, groups, params.get("share_within"))
    if (shared := len(pool_names) * (1 if along is None else NETWORKS_ALONG)) > 1:
        check_memory(n_cells, len(genes), n_extra, client, dense, shared)
    return Input(
        counts,
        genes,
        terms,
        groups.names,
        _without_unused_categories(groups.labels),
        n_cells,
        pools,
        pool_names,
        CellLoader(groups.names, n_cells, rows, design, log_sizes[:, None], panels, along),
        notes=said,
        remarks=[*remarks, *(sentence for sentence, serious in on_genes if not serious)],
        doubts=sized.doubts,
        fingerprint=fingerprint,
        params=params,
        symbols=genes,
        likely_symbols=genes,
        learned=learned,
    )


def _populations(
    source: Source, params: dict[str, Any], rows: np.ndarray, n_cells: np.ndarray, sizes: np.ndarray, design: np.ndarray
) -> dict[str, Any]:
    """Each cell's population, if there are several, and whether it is stray, if any is."""
    given = None
    if not isinstance(option := params["populations"], str) or option != "auto":
        given = given_populations(source.counts.adata, option, rows)
        design = np.hstack([design, indicators(given[rows], given.categories)])
    found, stray = find_populations(source.counts, rows, n_cells, sizes, design, params["rng"], source.client)
    labels = found if given is None else given
    params["population_levels"] = list(labels.categories)
    return ({"population": labels} if len(labels.categories) > 1 else {}) | ({"stray": stray} if stray.any() else {})


def _sizes(source: Source, totals: np.ndarray, used: np.ndarray, params: dict[str, Any]) -> Sizes:
    if source.sizing == "total":
        return unweighted_sizes(source.counts, totals, params, source.client)
    return scaled_sizes(source.counts, str(source.sizing), used, params, source.client)


def _large_enough(groups: Groups, min_cells: int, again: bool) -> np.ndarray:
    """The positions of the groups that have enough cells. In a second reading, all must."""
    n_cells = groups.n_cells
    if again and (n_cells < min_cells).any():
        which = listed(groups.names[k] for k in np.flatnonzero(n_cells < min_cells))
        raise MismatchError(f"The counts no longer match the fit: too few cells are left in {which}. {REFIT}")
    if not len(n_cells):
        raise ValueError(f"No cell has a label in {listed(groups.labels.columns)}. Fill it in, or name another column.")
    if n_cells.max() < min_cells:
        raise ValueError(
            f"No group has min_cells={min_cells} cells with counts: the largest of {len(n_cells):,} has "
            f"{n_cells.max()}. Group the cells more coarsely, or lower min_cells."
        )
    return np.flatnonzero(n_cells >= min_cells)


def _require_spare_cells(groups: Groups, n_terms: np.ndarray) -> None:
    if len(full := np.flatnonzero(n_terms >= groups.n_cells)):
        raise ValueError(
            f"The covariates have as many terms as there are cells in {listed(groups.names[k] for k in full)}, "
            "which leaves nothing to estimate a network from. Use fewer covariates, or raise min_cells."
        )


def _without_unused_categories(labels: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            n: c.cat.remove_unused_categories() if isinstance(c.dtype, pd.CategoricalDtype) else c
            for n, c in labels.items()
        }
    )


def _recorded(option: Any) -> str | None:
    return None if option is None else str(option) if isinstance(option, str) else ARRAY


def check_client(client: Any) -> None:
    """Refuse anything but None or a Dask client that has workers."""
    if client is None:
        return
    if not all(hasattr(client, name) for name in ("submit", "scheduler", "scatter")):
        raise TypeError(
            f"client must be a dask.distributed.Client, such as Client(cluster), not {type(client).__name__}."
        )
    if client.asynchronous or client.status != "running":
        raise ValueError("client is closed or asynchronous. Pass a running Client, made without asynchronous=True.")
    if not workers_of(client):
        raise ValueError("The cluster has no workers yet. Scale it, and call client.wait_for_workers(n) first.")
