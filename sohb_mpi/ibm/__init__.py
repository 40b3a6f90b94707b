"""The individual-based model: agents with a position and an attitude each."""

from sohb_mpi.ibm.statement import Agents

__all__ = ["Agents"]
