"""Make a GIF or MP4 of field slices, or of agents drawn as small bodies."""

import argparse
import itertools
import math

from sohb_mpi.cli.common import (
    add_run_arguments,
    add_slice_arguments,
    add_species_argument,
    add_tracks_arguments,
    default_output,
    read_run_or_tracks,
    refuse_launcher,
    species_suffix,
    warn,
    within,
)
from sohb_mpi.errors import InputError

_USUAL_AGENTS = 500
_MOST_TRACKED_FRAMES = 500  # a camera takes far more than a GIF can hold in memory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_run_arguments(parser, "FILE", ".gif or .mp4 (default: a GIF in the run's folder)")
    add = parser.add_argument
    add(
        "--agents",
        type=within(int, 1, 100_000),
        nargs="?",
        const=_USUAL_AGENTS,
        metavar="N",
        help="draw at most N agents (500 if left out) instead of the fields",
    )
    add("--fps", type=within(float, 0.1, 50), default=10.0, help="frames per second")
    add_slice_arguments(parser)
    add_species_argument(parser)
    add_tracks_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    """Write a movie with one picture for each frame that has what it shows."""
    refuse_launcher()
    from sohb_mpi.analysis.only_copies import keep_if_only_copy
    from sohb_mpi.analysis.run import frames_with_agents, require_frames
    from sohb_mpi.analysis.tracks import Tracks, refuse_tracks
    from sohb_mpi.figures.bodies import Bodies
    from sohb_mpi.figures.movie import Scene, write_movie
    from sohb_mpi.figures.slices import Slices

    if options.agents and (options.plane or options.at is not None):
        raise InputError("--plane and --at are for slices. Leave them or --agents out.")
    run = read_run_or_tracks(options.run, options)
    if options.plane or options.at is not None:
        refuse_tracks(run, "A slice", "stored fields")
    if is_tracked := isinstance(run, Tracks):
        options.agents = options.agents or _USUAL_AGENTS
    frames = frames_with_agents(run) if options.agents else require_frames(run)
    if is_tracked:
        frames = frames[:: math.ceil(len(frames) / _MOST_TRACKED_FRAMES)]
    if options.agents:
        scene: Scene = Bodies(run.case, options.agents)
    else:
        scene = Slices(run.case, frames, options.plane, options.at)
    stem = ("agents" if options.agents else "fields") + species_suffix(run)
    output = options.output or default_output(options.run, f"{stem}.gif")
    # Any other name is refused, and left alone.
    if output.suffix.lower() in (".gif", ".mp4") and not is_tracked:
        keep_if_only_copy(output, run, warn)
    write_movie(scene, frames, output, options.fps)
    print(f"Wrote {output}, with {len(frames)} of {len(run.frames)} frame(s)")
    intervals = [later.time - frame.time for frame, later in itertools.pairwise(frames)]
    if intervals and max(intervals) > 1.5 * min(intervals):
        print("note: The frames are unevenly spaced in time, and each is shown equally long.")
