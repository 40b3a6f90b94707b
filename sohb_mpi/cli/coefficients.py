"""Print the continuum model's coefficients c1 to c4, for agents of speed 1."""

import argparse
import json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `sohb-mpi coefficients`."""
    add = parser.add_argument
    add(
        "--nu",
        type=float,
        nargs="+",
        required=True,
        help="a number, or a0 a1 ... for a0 + a1 mu + ...",
    )
    add("--diffusion", type=float, required=True, metavar="D", help="0 gives the limit")
    add("--dynamics", choices=["diffusion", "jump"], default="diffusion")
    add("--alignment", choices=["attitude", "heading"], default="attitude")
    add("--dimension", type=int, choices=[2, 3], default=3)
    add("--json", action="store_true", help="print a JSON object")


def execute(options: argparse.Namespace) -> None:
    """Print the four coefficients, as lines or as JSON."""
    from sohb_mpi.loading import build_case
    from sohb_mpi.theory import coefficients

    # As a case, which checks a polynomial at its true minimum.
    keys = {f"model.{name}": vars(options)[name] for name in ("nu", "diffusion", "alignment")}
    model = build_case(keys | {"time.end": 0}).model
    kind = {"alignment": options.alignment, "dimension": options.dimension}
    values = coefficients(model.nu, model.diffusion, options.dynamics, **kind)._asdict()
    if options.json:
        print(json.dumps(values))
    else:
        print("\n".join(f"{name} = {value:.10g}" for name, value in values.items()))
