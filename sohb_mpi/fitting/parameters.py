"""The free keys of a case as one vector of numbers, and the case that each such vector gives."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, settings_of
from sohb_mpi.case.unused import unused_by_any_solver
from sohb_mpi.case.values import suggestion
from sohb_mpi.errors import InputError
from sohb_mpi.fitting.turning import Model
from sohb_mpi.loading import revised

_OF_THE_MODEL = ("model.", "steering.", "species.", "terms.")


def free_keys(case: Case, free: Any) -> list[str]:
    """Return a user's keys without repeats, and refuse any that is no real number of the model."""
    given = [free] if isinstance(free, str) else list(free) if isinstance(free, Iterable) else []
    if not given or not all(isinstance(key, str) for key in given):
        raise InputError('Name the keys to fit in a list, such as ["model.nu", "model.radius"].')
    settings, keys = settings_of(case), list(dict.fromkeys(key.strip().lower() for key in given))
    for key in keys:
        if key not in settings:
            whole = [x for x in settings if x.startswith(_OF_THE_MODEL) and x.endswith(f".{key}")]
            hint = f" Did you mean {' or '.join(whole)}?" if whole else suggestion(key, settings)
            raise InputError(f"The case has no key {key} to fit.{hint}")
        if not key.startswith(_OF_THE_MODEL) or key.endswith(".share"):
            raise InputError(f"{key} is no parameter of how an agent moves. Fit only those.")
        if np.asarray(value := _value_of(case, key)).dtype.kind != "f" or not np.size(value):
            raise InputError(
                f"{key} is {value!r}, and only real numbers can be fitted. Give it some to start "
                f"from, or fit the other keys once for each of its values."
            )
    return keys


def held_keys(case: Case, free: list[str]) -> list[str]:
    """Return the keys of ν, D and R that act in a case and are not free. A 0 means no such part."""
    settings, unused = settings_of(case), unused_by_any_solver(case)
    keys = ["model.diffusion", *(f"species.{name}.diffusion" for name in vars(case.species))]
    if "model.nu" in free or any(case.model.nu):
        keys += ["model.radius"] if case.python.nu else ["model.nu", "model.radius"]
    acting = (key for key in keys if key not in unused and settings[key] not in (0, "model"))
    return [key for key in acting if key not in free]


def name_of(key: str, place: tuple[int, ...]) -> str:
    """Return the name of one number in a key's list, as in "steering.spin[2]"."""
    return key + "".join(f"[{n}]" for n in place)


def is_speed(key: str) -> bool:
    """Return whether a key is a speed of flight, which positions give and turns do not."""
    return key.endswith(".speed") and not key.startswith("terms.")


class Parameters:
    """Some keys of a case. A key that holds a list has one number in the vector for each entry."""

    def __init__(self, case: Case, keys: list[str]) -> None:
        self.case = case
        given = {key: np.array(_value_of(case, key)) for key in keys}
        self._shapes = {key: () if x.shape == (1,) else x.shape for key, x in given.items()}
        #: For each number: its key, and its name.
        self.keys = [key for key, x in given.items() for _ in range(x.size)]
        self.names = [
            name_of(key, place)
            for key, shape in self._shapes.items()
            for place in np.ndindex(shape)
        ]
        self.start = np.array([x for values in given.values() for x in values.flat], float)
        #: Which numbers say how far or how widely an agent sees. The likelihood can have several
        #: peaks along those, so they are scanned first.
        self.is_range = np.array([key.endswith(("radius", ".vision")) for key in self.keys], bool)
        self._model_at = functools.lru_cache(256)(self._model)

    def by_key(self, numbers: NDArray) -> dict[str, Any]:
        """Return a vector as a float or an array for each key."""
        keys = np.array(self.keys)
        found = {key: numbers[keys == key].reshape(shape) for key, shape in self._shapes.items()}
        return {key: x if x.ndim else float(x) for key, x in found.items()}

    def settings(self, numbers: NDArray) -> Settings:
        """Return a vector as values that a case takes."""
        return {key: np.asarray(x).tolist() for key, x in self.by_key(numbers).items()}

    def model(self, numbers: NDArray) -> Model | None:
        """Return the model with these numbers, or None if a case may not have them."""
        return self._model_at(tuple(numbers.tolist()))

    def why_idle(self, place: int) -> str:
        """Return why one of the numbers changes no turn."""
        if reason := unused_by_any_solver(self.case).get(self.keys[place]):
            return f"it has no effect, since {reason}"
        return "it changes no turn in these data, and a fit reads only the turns and the speed"

    def _model(self, numbers: tuple) -> Model | None:
        # With no time to run, no value is refused for the count of steps that it would take.
        changes = self.settings(np.array(numbers)) | {"time.end": 0.0}
        try:
            return Model(revised(self.case, changes))
        except InputError:
            return None


def changed(numbers: NDArray, place: int, value: float) -> NDArray:
    """Return a copy of a vector with another value in one place."""
    return np.where(np.arange(len(numbers)) == place, value, numbers)


def _value_of(case: Case, key: str) -> Any:
    """A species that has no value of its own starts from the model's."""
    value, (table, *rest) = settings_of(case)[key], key.split(".")
    if table == "species" and value == "model":
        return case.by_species(rest[1])[list(vars(case.species)).index(rest[0])]
    return value
