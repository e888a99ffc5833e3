"""Tools."""

from ._changes import changes
from ._check_fit import check_fit
from ._differential_edges import differential_edges
from ._differential_expression import differential_expression
from ._differential_modules import differential_modules
from ._enrich import enrich
from ._hubs import hubs
from ._latent_expression import latent_expression
from ._modules import modules
from ._power import power
from ._preservation import preservation
from ._project import project
from ._score_modules import score_modules
from ._simultaneous_networks import simultaneous_networks
from ._stability import stability

__all__ = [
    "differential_expression",
    "changes",
    "check_fit",
    "differential_edges",
    "differential_modules",
    "enrich",
    "hubs",
    "latent_expression",
    "modules",
    "power",
    "preservation",
    "project",
    "score_modules",
    "simultaneous_networks",
    "stability",
]
