"""The table of alignments. Each has its own file here, and `base.Alignment` says what it offers."""

from sohb_mpi.model.alignments.attitude import BODY_ATTITUDE
from sohb_mpi.model.alignments.base import Alignment
from sohb_mpi.model.alignments.heading import HEADING
from sohb_mpi.model.alignments.nematic import Nematic
from sohb_mpi.model.alignments.planar import Planar

#: For each value of `model.alignment`, the alignment in each dimension of the box.
ALIGNMENTS: dict[str, dict[int, Alignment]] = {
    "attitude": {3: BODY_ATTITUDE, 2: Planar(BODY_ATTITUDE)},
    "heading": {3: HEADING, 2: Planar(HEADING)},
    "nematic": {3: Nematic(3), 2: Nematic(2)},
}
