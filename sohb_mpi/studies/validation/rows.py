"""A row of the table, and the ways to judge one."""

import math
from typing import NamedTuple

from sohb_mpi.analysis.estimates import Estimate


class Row(NamedTuple):
    quantity: str
    theory: float
    measured: Estimate
    criterion: str = ""  # none for a row that only informs
    holds: bool = True

    @property
    def verdict(self) -> str:
        return "" if not self.criterion else "pass" if self.holds else "FAIL"


def exactly(value: float) -> Estimate:
    """A result that has no sampling error."""
    return Estimate(float(value), math.nan)


def within(quantity: str, theory: float, measured: Estimate, tolerance: float) -> Row:
    holds = abs(measured.value - theory) <= tolerance
    return Row(quantity, theory, measured, f"within {tolerance:g}", holds)


def within_percent(quantity: str, theory: float, measured: Estimate, percent: float) -> Row:
    """An error bar must be under half the tolerance, or agreement could be luck."""
    tolerance, has_bar = percent / 100 * abs(theory), not math.isnan(measured.error)
    criterion = f"within {percent:g} %" + f", error under {percent / 2:g} %" * has_bar
    holds = abs(measured.value - theory) <= tolerance and not measured.error >= tolerance / 2
    return Row(quantity, theory, measured, criterion, holds)


def within_error_bars(quantity: str, theory: float, measured: Estimate) -> Row:
    holds = abs(measured.value - theory) <= 3 * measured.error
    return Row(quantity, theory, measured, "within 3 errors", holds)


def at_least(quantity: str, theory: float, measured: Estimate, least: float) -> Row:
    return Row(quantity, theory, measured, f"at least {least:g}", measured.value >= least)


def falling(quantity: str, measured: Estimate, before: Estimate | None) -> Row:
    """A difference that should vanish in a limit, against the one further from it."""
    if before is None:
        return Row(quantity, 0.0, measured)
    return Row(quantity, 0.0, measured, "below the row above", measured.value < before.value)
