"""Write the agents and their attitudes for ParaView (.vtkhdf) or OVITO (.gsd)."""

import argparse

from sohb_mpi.cli.common import path, refuse_launcher, within
from sohb_mpi.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", type=path, metavar="RUN")
    add(
        "--output",
        type=path,
        metavar="FILE",
        help=".vtkhdf or .gsd (default: agents.vtkhdf in the run's folder)",
    )
    add("--every", type=within(int, 1), default=1, metavar="N", help="keep every Nth agent")


def execute(options: argparse.Namespace) -> None:
    refuse_launcher()
    from sohb_mpi.analysis.export import WRITERS
    from sohb_mpi.analysis.run import open_run, require_frames
    from sohb_mpi.storage.products import producing

    output = options.output or options.run / "agents.vtkhdf"
    if output.suffix.lower() not in WRITERS:
        raise InputError(f"--output must end in .vtkhdf or .gsd, but it is {output}.")
    run = open_run(options.run)
    frames = require_frames(run)
    if not frames[0].agent_count:
        raise InputError(
            f"{options.run} stored no agents. ParaView opens its fields.vtkhdf as it is."
        )
    with producing(output) as draft:
        WRITERS[output.suffix.lower()](
            draft, run.case, frames, min(options.every, frames[0].agent_count)
        )
    print(f"Wrote {output}, with {len(frames)} frame(s)")
