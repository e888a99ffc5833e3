"""Readers."""

from ._by_group import by_group
from ._changes import changes
from ._check_fit import check_fit
from ._coefficients import coefficients
from ._convergence import convergence
from ._correlations import correlations
from ._deviation import deviation
from ._differential_edges import differential_edges
from ._differential_expression import differential_expression
from ._differential_genes import differential_genes
from ._differential_modules import differential_modules
from ._edge_estimates import edge_estimates
from ._edge_frequency import edge_frequency
from ._edges import edges
from ._enrichment import enrichment
from ._graph import graph
from ._hubs import hubs
from ._module_membership import module_membership
from ._modules import modules
from ._partial_correlations import partial_correlations
from ._power import power
from ._precision import precision
from ._preservation import preservation
from ._prior_choice import prior_choice
from ._rewiring import rewiring
from ._selection import selection
from ._size_slopes import size_slopes
from ._summary import summary

__all__ = [
    "differential_expression",
    "changes",
    "by_group",
    "check_fit",
    "coefficients",
    "convergence",
    "correlations",
    "deviation",
    "differential_edges",
    "differential_genes",
    "differential_modules",
    "edge_estimates",
    "edge_frequency",
    "edges",
    "enrichment",
    "graph",
    "hubs",
    "module_membership",
    "modules",
    "partial_correlations",
    "power",
    "precision",
    "preservation",
    "prior_choice",
    "rewiring",
    "selection",
    "size_slopes",
    "summary",
]
