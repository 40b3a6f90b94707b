"""What a solver says about itself, so that no other code needs to know its name.

A statement is light: importing one loads neither numba nor MPI, so that a case is checked at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import Settings, options_in_use, settings_of

if TYPE_CHECKING:
    from sohb_mpi.contract.plan import Plan, Start
    from sohb_mpi.parallel.communicator import Communicator


class Statement(ABC):
    """What one solver supports, its defaults, and the way to its plan, which has its costs.

    An option is a key that changes the model when it leaves its default, such as `model.vision`.
    A solver refuses every option that it neither `supports` nor lists under `no_effect`, and every
    word for one that it has not listed under `takes`. So a solver that has not heard of a new
    option or value never ignores it, nor runs it as another.
    """

    #: The value of the key `solver`, and the name of the solver's own table of keys.
    name: ClassVar[str]
    #: How figures and the docs call it.
    title: ClassVar[str]
    #: The options that it represents, each with its limits in a few words, or with "".
    supports: ClassVar[Mapping[str, str]]
    #: For each option that is a choice of words, the words that it represents.
    takes: ClassVar[Mapping[str, Collection[str]]]
    #: Those of the words whose limits are not their option's, each with its own.
    limits_of_words: ClassVar[Mapping[str, str]] = {}
    #: Keys that cannot change its result, each with the reason.
    no_effect: ClassVar[Mapping[str, str]] = {}
    #: Keys that leave the bits of its state alone, so that a resumed run may change them.
    may_change_on_resume: ClassVar[tuple[str, ...]] = ()
    #: Whether its state is individual agents. Otherwise it is values in the cells of grid.cells.
    has_agents: ClassVar[bool] = False
    #: Whether its state is the array "cells" of the coefficients of f, in the basis of the scalar
    #: "freedom". Frames then hold it with output.distribution, and observers average over it.
    has_distribution: ClassVar[bool] = False
    #: Whether it is the continuum limit, in which a cell has only a density and a mean attitude.
    is_continuum: ClassVar[bool] = False
    #: Whether a frame holds the whole state, so that another run can take over from one.
    frames_hold_state: ClassVar[bool] = True
    #: The shares of a step at which it takes python.steering, each with its weight.
    field_weights: ClassVar[Mapping[float, float]]
    #: The key that sets an upper limit to its step.
    step_key: ClassVar[str] = "output.observe_every"

    def defaults(self, case: Case) -> Settings:
        """Return the values of its own keys whose defaults follow from the rest of the case."""
        return {}

    def not_covered(self, case: Case) -> dict[str, str]:
        """Return the keys whose values it cannot represent, each with the words that name them."""
        options = options_in_use(case)
        found = {k: x for k, x in options.items() if k not in {*self.supports, *self.no_effect}}
        for key, value in settings_of(case).items():
            if key in self.no_effect or not (key in options or key in self.takes):
                continue
            values = value if isinstance(value, tuple) else (value,)
            is_label = key.startswith("python.")  # of a user's function, and so no choice
            for word in () if is_label else values:
                if isinstance(word, str) and word not in self.takes.get(key, ()):
                    found[key] = f'{key} = "{word}"'
        return found

    def refusals(self, case: Case) -> Iterator[str]:
        """Yield a message for each option or word of the case that it cannot represent."""
        for meaning in self.not_covered(case).values():
            yield f'solver = "{self.name}" does not cover {meaning}.'

    def problems(self, case: Case) -> Iterator[str]:
        """Yield a message for each other reason why it cannot run the case."""
        yield from ()

    def warnings(self, case: Case) -> Iterator[str]:
        """Yield a message for each setting that it can run, but that is probably a mistake."""
        yield from ()

    def unused(self, case: Case) -> Mapping[str, str]:
        """Return the keys that it does not use in this case, each with the reason."""
        return self.no_effect

    def output_lag(self, case: Case) -> float:
        """Return a bound on how long after an output time it writes; 0 if it lands on them."""
        return 0.0

    def given_coefficients(self, case: Case) -> tuple[float, ...] | None:
        """Return c1 to c4 if the case gives them to this solver in place of the model's own."""
        return None

    @abstractmethod
    def plan(self, case: Case, comm: "Communicator", start: "Start") -> "Plan":
        """Work out what the run will cost on these ranks, and how to build its solver.

        Import the solver's kernels inside this method, so that a run compiles only its own.
        """
