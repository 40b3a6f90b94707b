"""What a run starts from: a file of agents or of fields, its own checkpoint, or its case alone."""

from sohb_mpi.initial.files.agents import AgentFile
from sohb_mpi.initial.files.fields import FieldFile
from sohb_mpi.storage.checkpoints import Checkpoint

#: A `Checkpoint` resumes its run, and None stands for a built-in state or the user's functions.
Start = AgentFile | FieldFile | Checkpoint | None
