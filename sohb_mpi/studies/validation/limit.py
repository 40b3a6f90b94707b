"""The kinetic equation between the other two scales: it tends to SOHB, and the agents tend to it.

Nothing in the kinetic solver knows the collision invariant, so this checks the main theorem.

The equation is local, on 64 cells, and the varying ν is (0.8 + 0.4 μ)/ε. The agents have 1,500
neighbours, and are held against the kinetic equation with their own kernel.
"""

from collections.abc import Iterator

import numpy as np

from sohb_mpi.figures import style
from sohb_mpi.studies.validation.ensembles import last_profile, profiles_figure
from sohb_mpi.studies.validation.lab import Lab, alignment, along, seeded, tube
from sohb_mpi.studies.validation.patterns import NAMES, mirrored_mean, motion_of, predicted
from sohb_mpi.studies.validation.rows import Row, exactly, within_error_bars, within_percent
from sohb_mpi.studies.validation.waves import start_of
from sohb_mpi.theory import coefficients
from sohb_mpi.theory.exact import WINDING_AXIS

_SHAPES = {"constant nu": [1.0], "varying nu": [0.8, 0.4]}  # ν(μ) times ε; D is 1/(5ε)


def study(lab: Lab) -> Iterator[Row]:
    """Yield the mill's rate and the helix's speed as ε falls, and then against the agents."""
    yield from _toward_the_continuum(lab)
    yield from _against_agents(lab)
    _draw_three_scales(lab)


def _toward_the_continuum(lab: Lab) -> Iterator[Row]:
    epsilons, (figure, axes) = (
        lab.pick([0.08, 0.02], [0.16, 0.08, 0.04, 0.02, 0.01]),
        style.panels(2, sharey=True),
    )
    for (state, name), panel in zip(NAMES.items(), axes, strict=True):
        for (label, shape), colour, marker in zip(
            _SHAPES.items(), style.COLOURS, "os", strict=False
        ):
            variants = [
                {"model.nu": np.divide(shape, epsilon), "model.diffusion": 0.2 / epsilon}
                | {"solver": "kinetic", "model.radius": 0, "time.end": 16 * epsilon}
                | {"grid.cells": along(WINDING_AXIS[state], lab.pick(32, 64), 1)}
                | {"output.frames_every": 2 * epsilon}
                for epsilon in epsilons
            ]
            runs = lab.runs(f"limit-{state}-{len(shape)}", state, variants)
            values = [motion_of(run, 0.75 * run.case.time.end) for run in runs]
            theory = predicted(state, coefficients(shape, 0.2))
            for epsilon, value in zip(epsilons, values, strict=True):
                quantity = f"kinetic {name}, {label}, eps {epsilon:g}"
                if epsilon <= 0.02:
                    yield within_percent(quantity, theory, exactly(value), 0.5)
                elif epsilon == 0.08:
                    yield Row(quantity, theory, exactly(value))
            gaps = 100 * abs(np.divide(values, theory) - 1)
            panel.loglog(
                epsilons, gaps, color=colour, marker=marker, label=label.replace("nu", "ν")
            )
        panel.set(xlabel="ε", title=name)
        panel.set_xticks(epsilons, map(str, epsilons))
        panel.set_xticks([], minor=True)
    axes[0].set_ylabel("kinetic − SOHB (%)")
    style.legend_above(figure, axes[0])
    lab.save(figure, "limit")


def _against_agents(lab: Lab) -> Iterator[Row]:
    """Compare the agents with the kinetic equation at ε = 0.1, with the same kernel in both."""
    for state, name in NAMES.items():
        axis = WINDING_AXIS[state]
        settings = alignment(10, 5) | tube(axis, 1.0, 0.1, lab.pick(600, 1500), width=3)
        settings["time.end"] = lab.pick(0.6, 1.0)
        settings |= {
            "grid.cells": along(axis, 32, 1),
            "ibm.dt": lab.pick(0.01, 0.005),
            "output.frames_every": 0.1,
        }
        (kinetic,) = lab.runs(f"between-{state}", state, [settings | {"solver": "kinetic"}])
        measured = mirrored_mean(lab, f"between-{state}-agents", state, settings, 0.3)
        yield within_error_bars(
            f"agents' {name} as kinetic, eps 0.1", motion_of(kinetic, 0.3), measured
        )


def _draw_three_scales(lab: Lab) -> None:
    (continuum,) = lab.runs("scales-sohb", "waves", [{"solver": "sohb", "grid.cells": [512, 1, 1]}])
    model = alignment(10, 5) | tube(0, 1.0, 0.1, lab.pick(100, 400), width=8) | {"ibm.dt": 0.01}
    (kinetic,) = lab.runs("scales-kinetic", "waves", [model | {"solver": "kinetic"}])
    runs = lab.runs("scales-agents", "waves", seeded(model | start_of(continuum), 4))
    agents = np.mean([last_profile(run, 32) for run in runs], axis=0)
    curves = {"agents, ε = 0.1": agents, "kinetic, ε = 0.1": last_profile(kinetic, 64)}
    lab.save(profiles_figure(1.0, curves, last_profile(continuum, 512), dotted=1), "scales")
