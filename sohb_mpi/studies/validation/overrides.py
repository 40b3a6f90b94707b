"""What --set may change in the validation, whose rows must still be what their names say."""

from collections.abc import Collection, Iterator

from sohb_mpi.case.settings import OPTIONS, Settings, flatten
from sohb_mpi.errors import InputError
from sohb_mpi.loading import load_case
from sohb_mpi.studies.validation.lab import Lab

# The rows name these, or take their theory from the values that the studies give them.
_NAMED = ("solver", "initial.state")
_IN_THE_THEORY = (
    "model.nu",
    "model.diffusion",
    "model.speed",
    "model.dynamics",
    "model.target",
    "model.alignment",
    "model.saturation",
    "model.vision",
    *(key for key in OPTIONS if "steering" in key),
    "box.size",
    "initial.winding",
)
_FOLLOWS_ITS_CASES = "convergence"  # compares each run with that run's own exact solution


def checked_overrides(given: Settings, studies: Collection[str]) -> Settings:
    """Return the overrides by dotted keys, or refuse one that would make a row's name false."""
    overrides = flatten(given)
    case = load_case(None, overrides)
    fixed = _NAMED if set(studies) == {_FOLLOWS_ITS_CASES} else _NAMED + _IN_THE_THEORY
    for key in (key for key in overrides if key in fixed):
        raise InputError(
            f"--set cannot change {key} here, since the rows' names and their theory are for the "
            f"studies' own values. To explore it, use `sohb-mpi sweep --vary {key}=...`."
        )
    return overrides | ({"seed": case.seed} if "seed" in overrides else {})


def override_warnings(study: str, lab: Lab) -> Iterator[str]:
    """Yield a message for each override that a finished study ignored, or had a value for."""
    for key in lab.overrides:
        if key not in lab.used:
            yield f"--set {key} changes no run of the study {study}."
        elif key in lab.replaced:
            yield (
                f"--set {key} took the place of the values that the study {study} chooses. The "
                f"names and the criteria of its rows still assume those."
            )
