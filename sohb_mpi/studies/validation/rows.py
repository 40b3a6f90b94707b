"""A row of the validation's table, and the ways to judge one. A NaN never passes."""

import math
from typing import NamedTuple

from sohb_mpi.analysis.estimates import Estimate


class Row(NamedTuple):
    """One measured quantity, the value that theory gives it, and whether they agree."""

    quantity: str
    theory: float
    measured: Estimate
    criterion: str = ""  # none for a row that only informs
    holds: bool = True

    @property
    def verdict(self) -> str:
        """The word "pass" or "FAIL", or "" for a row that only informs."""
        return "" if not self.criterion else "pass" if self.holds else "FAIL"


def exactly(value: float) -> Estimate:
    """Return a result that has no sampling error as an estimate, whose error is NaN."""
    return Estimate(float(value), math.nan)


def within(quantity: str, theory: float, measured: Estimate, tolerance: float) -> Row:
    """Return a row that passes if |measured − theory| ≤ tolerance."""
    holds = abs(measured.value - theory) <= tolerance
    return Row(quantity, theory, measured, f"within {tolerance:g}", holds)


def within_percent(quantity: str, theory: float, measured: Estimate, percent: float) -> Row:
    """Return a row that passes if |measured − theory| is at most this percentage of |theory|.

    An error bar must also be under half that tolerance, or the agreement could be luck.
    """
    tolerance, has_bar = percent / 100 * abs(theory), not math.isnan(measured.error)
    criterion = f"within {percent:g} %" + f", error under {percent / 2:g} %" * has_bar
    holds = abs(measured.value - theory) <= tolerance and not measured.error >= tolerance / 2
    return Row(quantity, theory, measured, criterion, holds)


def within_error_bars(quantity: str, theory: float, measured: Estimate) -> Row:
    """Return a row that passes if |measured − theory| is at most three standard errors."""
    holds = abs(measured.value - theory) <= 3 * measured.error
    return Row(quantity, theory, measured, "within 3 errors", holds)


def at_least(quantity: str, theory: float, measured: Estimate, least: float) -> Row:
    """Return a row that passes if the measured value is `least` or more."""
    return Row(quantity, theory, measured, f"at least {least:g}", measured.value >= least)


def falling(quantity: str, measured: Estimate, before: Estimate | None) -> Row:
    """Return a row for a difference that should vanish in a limit.

    It passes if it is below `before`, the difference further from that limit. The first only
    informs.
    """
    if before is None:
        return Row(quantity, 0.0, measured)
    return Row(quantity, 0.0, measured, "below the row above", measured.value < before.value)
