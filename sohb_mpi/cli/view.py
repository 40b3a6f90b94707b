"""Make one HTML page in which to look at the flock, play it through time and cut it."""

import argparse

from sohb_mpi.cli.common import (
    add_run_arguments,
    add_species_argument,
    add_tracks_arguments,
    default_output,
    read_run_or_tracks,
    refuse_launcher,
    species_suffix,
    within,
)
from sohb_mpi.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_run_arguments(parser, "FILE", "default: view.html in the run's folder")
    what = parser.add_mutually_exclusive_group().add_argument
    what("--agents", type=within(int, 1), metavar="N", help="follow at most N (default: 50000)")
    what("--fields", action="store_true", help="show the fields, although the run has agents")
    add_species_argument(parser)
    add_tracks_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    """Write the page, and say what it holds."""
    refuse_launcher()
    from sohb_mpi.analysis.run import frames_with_agents
    from sohb_mpi.figures.viewer.page import VIEW, write_view
    from sohb_mpi.figures.viewer.scene import MOST_AGENTS

    run = read_run_or_tracks(options.run, options)
    name = VIEW.replace(".", f"{species_suffix(run)}.")
    output = options.output or default_output(options.run, name)
    if output.is_dir() or not output.suffix:
        output /= name
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output must be a folder or end in .html, but it is {output}.")
    if options.agents:
        frames_with_agents(run)
    caption = write_view(run, output, options.agents or MOST_AGENTS, options.fields)
    print(f"Wrote {output}. {caption}")
