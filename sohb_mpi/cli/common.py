"""Arguments and printing that several commands share."""

import argparse
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.launcher import launched_with_others

if TYPE_CHECKING:
    from sohb_mpi.analysis.run import Run


def path(text: str) -> Path:
    """Return an argument as a path, with ~ expanded. An empty one is refused."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def within(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    """Return the type of an argument that is a number of this kind, from `low` to `high`."""

    def number(text: str) -> Any:
        if not low <= (value := kind(text)) <= high:
            limits = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
            raise argparse.ArgumentTypeError(f"{text} is not {limits}")
        return value

    return number


def add_run_arguments(parser: argparse.ArgumentParser, kind: str, default: str) -> None:
    """Add RUN, the folder to read, and --output: a FILE or a DIR, whose help is `default`."""
    parser.add_argument("run", type=path, metavar="RUN", help="a run's folder")
    parser.add_argument("--output", type=path, metavar=kind, help=default)


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    """Add --set KEY=VALUE, which may be repeated."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override one key, as in model.nu=40",
    )


def add_threads_argument(
    parser: argparse.ArgumentParser, default: str = "the cores that are the rank's alone"
) -> None:
    """Add --threads N, whose help names this default."""
    parser.add_argument(
        "--threads", type=int, metavar="N", help=f"in each rank (default: {default})"
    )


def read_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """Return the values of texts such as "model.nu=40" by key. Each is TOML, or a bare word."""
    from sohb_mpi.case.toml_text import read_value

    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write it as in --set model.nu=40.")
        overrides[key.strip().lower()] = read_value(value)
    return overrides


def add_slice_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --plane and --at, which choose the slice of the box that figures show."""
    add = parser.add_argument
    add("--plane", choices=["xy", "xz", "yz"], help="of the slices")
    add("--at", type=float, help="the slices' third coordinate (default: the middle)")


def add_species_argument(parser: argparse.ArgumentParser) -> None:
    """Add --species NAME, which `read_run` takes."""
    parser.add_argument(
        "--species",
        type=lambda text: int(text) if text.isdecimal() else text,
        metavar="NAME",
        help="only this species, by name or number. The default output gets its name",
    )


def add_tracks_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --dt, --size and --columns, which `read_run_or_tracks` takes."""
    add = parser.add_argument_group("if RUN is a file of tracks").add_argument
    add("--dt", type=float, help="the time of one frame, or the interval of a common clock")
    add("--size", type=float, nargs="+", metavar="L", help="the sides of a periodic box")
    add("--columns", nargs="+", metavar="ROLE=NAME", help="as in id=bird x=east y=north")


def read_run_or_tracks(source: Path, options: argparse.Namespace) -> "Run":
    """Return the run in a folder, or the tracks in a file. Print what was done to those."""
    given = [name for name in ("dt", "size", "columns") if vars(options)[name] is not None]
    species = vars(options).get("species")
    if source.is_dir() or not (given or source.exists()):
        if given:
            raise InputError(f"--{given[0]} is for a file of tracks, and {source} is a folder.")
        return read_run(source, species)
    from sohb_mpi.analysis.tracks import read_tracks
    from sohb_mpi.initial.files.track_table import ROLES, MissingColumns

    columns: dict[str, str | None] = {}
    for assignment in options.columns or ():
        role, equals, name = assignment.partition("=")
        if not equals:
            raise InputError(f"--columns takes ROLE=NAME, as in id=bird, and not {assignment}.")
        if role not in ROLES:
            raise InputError(f"--columns takes the roles {', '.join(ROLES)}, and not {role}.")
        columns[role] = name or None
    try:
        tracks = read_tracks(source, options.dt, options.size, columns)
    except MissingColumns as error:
        cure = " ".join(f"{role}=NAME" for role in error.roles)
        raise InputError(f"{error.cause} Say which is which, with --columns {cure}.") from None
    print(tracks.summary)
    for doubt in tracks.trajectory.doubts:
        warn(doubt)
    return tracks if species is None else tracks.of_species(species)


def default_output(source: Path, name: str) -> Path:
    """Return the place for a product: in a run's folder, or beside a file of tracks."""
    return source.with_name(f"{source.stem}-{name}") if source.is_file() else source / name


def species_suffix(run: "Run") -> str:
    """Return "-NAME" for the run of one species, to set its files apart, and otherwise ""."""
    return "" if run.case is run.whole_case else f"-{next(iter(vars(run.case.species)))}"


def refuse_launcher() -> None:
    """Refuse to go on as one of several ranks, which would each do the same work."""
    if launched_with_others():
        raise InputError("This command is one process. Start it without mpirun or srun.")


def default_jobs() -> int:
    """Return how many worker processes a command starts: one for each core, up to 12."""
    from sohb_mpi.parallel.cores import usable_cores

    return min(usable_cores(), 12)


def warn(message: str) -> None:
    """Print a warning on standard error."""
    print(f"warning: {message}", file=sys.stderr)


def read_run(folder: Path, species: str | int | None = None) -> "Run":
    """Return the run in a folder, or one species of it. Warn of each frame that is left out."""
    from sohb_mpi.analysis.run import Run

    run = Run(folder)
    for omission in run.omissions:
        warn(omission)
    return run if species is None else run.of_species(species)


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows as aligned columns: numbers to four digits on the right, and text on the left."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    columns = []
    for name in names:
        values = [row.get(name, "") for row in rows]
        cells = [name, *(f"{v:.4g}" if isinstance(v, float) else str(v) for v in values)]
        align = str.ljust if all(isinstance(value, str) for value in values) else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())
