"""Checks of the options that several plots take."""

from numbers import Integral


def check_count(name: str, value: object, least: int) -> None:
    """Refuse what is not a whole number of at least `least`."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_fdr(fdr: float) -> None:
    """Refuse what cannot be a false discovery rate."""
    if not 0 < fdr <= 1:
        raise ValueError(f"fdr must be above 0 and at most 1, not {fdr}.")
