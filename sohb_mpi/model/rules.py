"""The values of `model.alignment`."""

from sohb_mpi.model.targets import BODY_ATTITUDE
from sohb_mpi.model.vicsek import VICSEK

RULES = {"attitude": BODY_ATTITUDE, "heading": VICSEK}
