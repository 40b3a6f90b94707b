"""List the bundled cases, or print one to start your own from."""

import argparse

from sohb_mpi.case.bundled_cases import bundled_cases, description
from sohb_mpi.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sohb-mpi cases`."""
    parser.add_argument("name", nargs="?", help="print this case's file")


def execute(options: argparse.Namespace) -> None:
    """Print each bundled case's name and description, or the whole file of the one named."""
    cases = bundled_cases()
    if options.name is None:
        for name, path in cases.items():
            print(f"{name:<{max(map(len, cases))}}  {description(path)}")
    elif options.name in cases:
        print(cases[options.name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"There is no bundled case {options.name!r}. They are {', '.join(cases)}.")
