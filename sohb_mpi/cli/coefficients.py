"""Print the continuum model's coefficients c1 to c4 and its viscosities, for agents of speed 1."""

import argparse
import json

from sohb_mpi.errors import InputError

_OF_THE_CONE = ("radius", "kernel", "speed")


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
    cone = parser.add_mutually_exclusive_group().add_argument
    cone("--lead", type=float, default=0.0, help="nu k1/v0 of a cone of vision")
    cone("--vision", type=float, metavar="DEGREES", help="or the cone itself, with --radius")
    add("--radius", type=float, metavar="R", help="with --vision: as model.radius")
    add("--kernel", metavar="SHAPE", help="with --vision: as model.kernel (default: tophat)")
    add("--speed", type=float, metavar="V0", help="with --vision: as model.speed (default: 1)")
    add("--json", action="store_true", help="print c1 to c4 as a JSON object")
    add("--viscous", action="store_true", help="with --json: add the viscosities")


def execute(options: argparse.Namespace) -> None:
    """Print the coefficients, as lines or as JSON."""
    from sohb_mpi.loading import build_case
    from sohb_mpi.theory import coefficients
    from sohb_mpi.theory.viscosity import by_name, viscosities

    # As a case, which checks a polynomial at its true minimum.
    keys = {f"model.{name}": vars(options)[name] for name in ("nu", "diffusion", "alignment")}
    model, lead = build_case(keys | {"time.end": 0}).model, _lead(options, keys)
    kind = {"alignment": options.alignment, "dimension": options.dimension}
    values = coefficients(model.nu, model.diffusion, options.dynamics, **kind, lead=lead)._asdict()
    values |= {"lead": lead} if lead else {}
    if options.viscous and len(model.nu) > 1:
        raise InputError("--viscous is for a constant rate. Give --nu as one number.")
    if options.viscous and lead:
        raise InputError("--viscous is for agents that see all round. Leave it or the cone out.")
    viscous = {}
    if len(model.nu) == 1 and not lead and (options.viscous or not options.json):
        viscous = dict(by_name(viscosities(model.nu, model.diffusion, options.dynamics, **kind)))
        viscous["gamma/k"] = viscous.pop("gamma")
    if options.json:
        print(json.dumps(values | ({"viscosities": viscous} if viscous else {})))
        return
    lines = [f"{name} = {value:.10g}" for name, value in values.items()]
    lines += [f"viscosity {name} = {value:.4g}" for name, value in viscous.items() if value]
    print("\n".join(lines))


def _lead(options: argparse.Namespace, keys: dict) -> float:
    """Return --lead, or else the lead of --vision for the model that has these keys."""
    from sohb_mpi.case.limit import lead_of
    from sohb_mpi.loading import build_case

    given = {name: value for name in _OF_THE_CONE if (value := vars(options)[name]) is not None}
    if options.vision is None:
        for name in given:
            raise InputError(f"--{name} counts only for a cone. Give --vision, or leave it out.")
        return options.lead
    if "radius" not in given:
        raise InputError("--vision needs --radius, which decides how far ahead an agent looks.")
    cone = {f"model.{name}": value for name, value in (given | {"vision": options.vision}).items()}
    box = {"box.size": [1] * options.dimension, "grid.cells": [1] * options.dimension}
    return lead_of(build_case(keys | cone | box | {"solver": "sohb", "initial.state": "flock"}))
