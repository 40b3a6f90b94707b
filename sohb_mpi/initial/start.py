"""What a run starts from."""

from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.storage.checkpoints import Checkpoint

Start = AgentFile | FieldFile | Checkpoint | None  # None for a built-in state
