"""The terms that a case can name without a file of its own. They use only public names.

Each refuses a meaningless parameter with a `ValueError` whose text begins with that one's name.
"""

from sohb_mpi.model.terms.bundled.inertial_spin import InertialSpin
from sohb_mpi.model.terms.bundled.soft_spheres import SoftSpheres
from sohb_mpi.model.terms.bundled.tumbles import Tumbles
from sohb_mpi.model.terms.bundled.zones import Zones
from sohb_mpi.model.terms.term import Term

BUNDLED: dict[str, type[Term]] = {
    "inertial_spin": InertialSpin,
    "soft_spheres": SoftSpheres,
    "tumbles": Tumbles,
    "zones": Zones,
}
