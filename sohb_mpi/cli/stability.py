"""Find a case's steady states and how waves grow on them, or with --vary its phase diagram."""

import argparse
import collections
import math
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sohb_mpi.cli import run
from sohb_mpi.cli.common import default_jobs, path, print_table, refuse_launcher, warn, within
from sohb_mpi.errors import InputError
from sohb_mpi.optional import require

if TYPE_CHECKING:
    from sohb_mpi.linear.survey import Curve, Search
    from sohb_mpi.linear.waves import Waves
    from sohb_mpi.studies.phases import Request

_TABLES = ("equilibria", "long_waves", "rates", "branches", "phases")
# How the keys begin that belong to a run and not to its equations; and those that count even so.
_OF_A_RUN = ("seed", "time.", "output.", "grid.", "ibm.", "kinetic.", "sohb.cfl", "initial.")
_OF_THE_EQUATIONS = (
    *("ibm.agents", "ibm.density", "kinetic.degree"),
    *("initial.state", "initial.attitude", "initial.winding", "initial.tilt"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `sohb-mpi stability`."""
    run.add_case_arguments(parser)
    add = parser.add_argument
    add(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A:B:N",
        help="N values from A to B, or a list A,B,...; once for branches, twice for phases",
    )
    add(
        "--angles",
        type=within(float, -360, 360),
        nargs="+",
        metavar="DEGREES",
        help="of the wave vector, from the heading (default: 0 20 45 70 90)",
    )
    add(
        "--largest",
        type=within(float, 1e-100, 1e100),
        metavar="K",
        help="wave number (default: as far as a wave can grow)",
    )
    add("--jobs", type=within(int, 1, 1024), metavar="N", help="cores (default: all, up to 12)")
    add("--output", type=path, metavar="DIR", help="a new folder (default: one under results/)")


def execute(options: argparse.Namespace) -> None:
    """Work out one case or a grid of them, print the outcome, and write tables and a figure."""
    refuse_launcher()
    require("matplotlib", "A figure of stability")
    from sohb_mpi.linear.survey import ANGLES, Search
    from sohb_mpi.studies.phases import Request
    from sohb_mpi.studies.sweep.values import read_values

    varied, fixed = read_values(options.vary), run.read_overrides(options)
    if len(varied) > 2:
        raise InputError("A phase diagram has two axes. Give --vary once or twice.")
    search = Search(tuple(dict.fromkeys(options.angles or ANGLES)), options.largest)
    _refuse_used_folder(options.output)
    for warning in _idle_keys(fixed, varied):
        warn(warning)
    request, jobs = Request(options.case, fixed, search), options.jobs or default_jobs()
    tables, name, figure = _over_keys(request, varied, jobs) if varied else _one_case(request, jobs)
    _write(options.output, tables, name, figure)


def _refuse_used_folder(folder: Path | None) -> None:
    """One command's tables must not stand beside another's figure, nor replace them."""
    for name in _TABLES if folder else ():
        if os.path.lexists(found := Path(folder or "", f"{name}.csv")):
            raise InputError(f"{found} exists already. Choose another --output, or remove it.")


def _idle_keys(fixed: Iterable[str], varied: Iterable[str]) -> Iterator[str]:
    for flag, key in [*(("--set", key) for key in fixed), *(("--vary", key) for key in varied)]:
        if key.startswith(_OF_A_RUN) and key not in _OF_THE_EQUATIONS:
            yield f"{flag} {key} changes nothing, since only a run has it, and not the equations."
        elif flag == "--set" and key in varied:
            yield f"--set {key} is not used, since --vary {key} takes its place."


def _one_case(request: "Request", jobs: int) -> tuple[dict[str, list], str, Any]:
    from sohb_mpi.figures.stability import rates_figure
    from sohb_mpi.linear.kinetic_waves import KineticWaves
    from sohb_mpi.linear.states import chosen, require_uniform_start, states_of
    from sohb_mpi.linear.survey import curves_of

    case, search, tables = request.case_at({}), request.search, {}
    require_uniform_start(case)
    states = states_of(case, search.largest)
    if kinetic := [state for state in states if isinstance(state, KineticWaves)]:
        tables["equilibria"] = [
            {
                "order": x.order,
                "anisotropy": x.anisotropy,
                "well_mixed": "stable" if x.is_stable_if_uniform else "unstable",
            }
            for x in kinetic
        ]
        print(f"Uniform equilibria of the kinetic equation, at the degree {kinetic[0].degree}:")
        print_table(tables["equilibria"])
    waves = chosen(case, states)
    print(f"\nWaves on {waves.title}:", flush=True)
    if rows := _long_wave_rows(waves, search):
        print(
            "Long ones go as exp(i k (x - speed t) - damping k^2 t), at an angle from the heading."
        )
        print_table(rows)
        tables["long_waves"] = rows
    curves = curves_of(waves, search, jobs)
    print(_verdict(waves, curves))
    return tables | {"rates": _rate_rows(waves, curves)}, "rates", rates_figure(waves, curves)


def _long_wave_rows(waves: "Waves", search: "Search") -> list[dict[str, Any]]:
    from sohb_mpi.linear.survey import long_waves

    return [
        {"angle": x.angle, "toward": x.toward, "speed": speed, "damping": damping}
        for x in sorted(search.directions(waves), key=lambda x: x[:2])
        for speed, damping in long_waves(waves, x.vector)
    ]


def _rate_rows(waves: "Waves", curves: list["Curve"]) -> list[dict[str, Any]]:
    return [
        {"angle": angle, "toward": toward, "k": size}
        | dict(zip(("kx", "ky", "kz"), (size * vector).tolist(), strict=True))
        | {"rank": rank, "growth": rate.real, "frequency": -rate.imag}
        | {"speed": math.nan if waves.turns else -rate.imag / size}
        for (angle, toward, vector), sizes, table in sorted(curves, key=lambda x: x.direction[:2])
        for size, rates in zip(sizes.tolist(), table.tolist(), strict=True)
        for rank, rate in enumerate(rates)
    ]


def _verdict(waves: "Waves", curves: list["Curve"]) -> str:
    from sohb_mpi.linear.survey import end_of_growth

    direction, sizes, rates = max(curves, key=lambda curve: curve.rates.real.max())
    size, rate = sizes[place := rates[:, 0].real.argmax()], rates[place, 0]
    if (end := end_of_growth(waves, curves)) is None:
        return f"No wave grows, up to k = {sizes[-1]:.4g}."
    where = f" at {direction.angle:g} degrees from the heading" * bool(waves.planes)
    where += f" ({direction.toward})" * (waves.planes > 1)
    wave = f"k = {size:.3g}{where}" if place else "the smallest k"
    fastest = (
        f"Unstable: the fastest wave that was tried grows at the rate {rate.real:.3g}, with {wave}."
    )
    if end == math.inf:
        return f"{fastest}\nShorter waves may grow too. Raise --largest to see them."
    return f"{fastest}\nNo wave grows whose wavelength is under {math.tau / end:.3g}."


def _over_keys(
    request: "Request", varied: dict[str, list], jobs: int
) -> tuple[dict[str, list], str, Any]:
    from sohb_mpi.figures.stability import branches_figure, phases_figure
    from sohb_mpi.studies.phases import branch_rows, phase_rows, survey_points

    points = survey_points(request, varied, jobs, _show_progress)
    tables = {"phases": phase_rows(points), "branches": branch_rows(points)}
    for key, values in varied.items():
        rest = ([str(x) for name, x in point.values.items() if name != key] for point in points)
        outcomes = {str((others, x.branches)) for others, x in zip(rest, points, strict=True)}
        if len(values) > 1 and len(outcomes) * len(values) == len(points):
            warn(f"--vary {key} has changed neither the equilibria nor which of them are stable.")
    if len(varied) == 1:
        print_table(tables["branches"])
        return tables, "branches", branches_figure(*next(iter(varied.items())), tables["branches"])
    counts = collections.Counter(point.phase for point in points)
    print_table([{"phase": phase, "points": count} for phase, count in counts.items()])
    return tables, "phases", phases_figure(varied, tables["phases"])


def _show_progress(done: int, count: int) -> None:
    if sys.stderr.isatty():
        print(f"\r{done:,} of {count:,} points", end="\n" * (done == count), file=sys.stderr)


def _write(folder: Path | None, tables: dict[str, list], name: str, figure: Any) -> None:
    from sohb_mpi.figures.style import save
    from sohb_mpi.storage.folder import new_numbered_folder
    from sohb_mpi.storage.products import write_table

    folder = folder or new_numbered_folder("stability")
    for title, rows in tables.items():
        write_table(rows, folder / f"{title}.csv")
    save(figure, folder / name)
    print(f"Wrote {', '.join(f'{title}.csv' for title in tables)}, {name}.png and .pdf in {folder}")
