"""Recognising the file of `initial.path` from its content."""

from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.initial.files import run_files
from sohb_mpi.initial.files.agents import AgentFile, NpzAgents, TableAgents
from sohb_mpi.initial.files.fields import FieldFile, NpzFields
from sohb_mpi.initial.files.messages import naming_the_key
from sohb_mpi.initial.files.npz import array_names


def open_initial_file(path: Path, frame: int) -> AgentFile | FieldFile:
    with naming_the_key(path):
        opened = _open(path, frame)
        if isinstance(opened, AgentFile) and opened.count == 0:
            raise InputError(f"{path} holds no agents. Add at least one row.")
    return opened


def _open(path: Path, frame: int) -> AgentFile | FieldFile:
    with path.open("rb") as stream:
        signature = stream.read(4)
    if run_files.recognises(path, signature):
        return run_files.open_file(path, frame)
    if signature in (b"PK\3\4", b"PK\5\6"):
        names = array_names(path)
        return (
            NpzFields(path) if "density" in names and "position" not in names else NpzAgents(path)
        )
    return TableAgents(path)
