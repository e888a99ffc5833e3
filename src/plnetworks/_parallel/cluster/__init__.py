"""Groups that live on the workers of a Dask cluster. Importing this needs the `dask` extra."""

from .dask_cohort import DaskCohort

__all__ = ["DaskCohort"]
