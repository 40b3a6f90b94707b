"""Recognising the file of `initial.path` from its content."""

from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.storage.agent_files import AgentFile, H5mdAgents, NpzAgents, TableAgents
from sohb_mpi.storage.field_files import FieldFile, NpzFields, VtkFields
from sohb_mpi.storage.hdf5 import VERSION_ATTRIBUTE, check_version, h5py
from sohb_mpi.storage.input_files import naming_the_key
from sohb_mpi.storage.npz import array_names


def open_initial_file(path: Path, frame: int) -> AgentFile | FieldFile:
    with naming_the_key(path):
        opened = _open(path, frame)
        if isinstance(opened, AgentFile) and opened.count == 0:
            raise InputError(f"{path} holds no agents. Add at least one row.")
    return opened


def _open(path: Path, frame: int) -> AgentFile | FieldFile:
    with path.open("rb") as stream:
        signature = stream.read(4)
    if signature == b"\x89HDF":
        with h5py.File(path, "r") as file:
            check_version(file.attrs.get(VERSION_ATTRIBUTE, 0), path)
            has_fields = "VTKHDF" in file
        return VtkFields(path, frame) if has_fields else H5mdAgents(path, frame)
    if signature in (b"PK\3\4", b"PK\5\6"):
        names = array_names(path)
        return (
            NpzFields(path) if "density" in names and "position" not in names else NpzAgents(path)
        )
    return TableAgents(path)
