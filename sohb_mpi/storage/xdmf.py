"""fields.xdmf and particles.xdmf: indexes in XML over the frame files, for ParaView 5.11.

Its readers open one frame at a time, so they also serve a run of any length.

They are in XDMF 2, and their first comment holds the format's version. Each quantity that the
agents carry is an attribute of the points.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

from sohb_mpi.case.schema import Case
from sohb_mpi.storage.durable import replace_bytes
from sohb_mpi.storage.frames import FIELDS, PARTICLES, FrameEntry, frame_name
from sohb_mpi.storage.hdf5 import FORMAT_VERSION, VERSION_ATTRIBUTE

# A comment, since ParaView crashes on an element ahead of the Domain.
_HEAD = f'<?xml version="1.0"?>\n<!-- {VERSION_ATTRIBUTE} '
_KINDS: dict[tuple[int, ...], str] = {(): "Scalar", (3,): "Vector"}  # and "Matrix" for any other


def write_xdmf(path: Path, case: Case, frames: Sequence[FrameEntry], group: str) -> None:
    """Make `path` the index of one group of these frames, or remove it if there are none.

    Nothing is written if the index is right already, or if the file is the user's own.
    """
    if path.exists() and not is_own_xdmf(path):
        return
    if not frames:
        path.unlink(missing_ok=True)
        return
    grids = "".join(
        f'<Grid Name="{group}"><Time Value="{frame.time!r}"/>\n'
        f"{_GRIDS[group](case, frame)}</Grid>\n"
        for frame in frames
    )
    text = (
        f'{_HEAD}{FORMAT_VERSION} -->\n<Xdmf Version="2.0">\n<Domain>\n'
        f'<Grid Name="{group}" GridType="Collection" CollectionType="Temporal">\n'
        f"{grids}</Grid>\n</Domain>\n</Xdmf>\n"
    ).encode()
    if not path.exists() or path.read_bytes() != text:
        replace_bytes(path, text, flush=False)


def is_own_xdmf(path: Path) -> bool:
    """Return whether a run wrote this file. Release 0.2 wrote none, so users may have their own."""
    try:
        with path.open("rb") as file:
            start = file.read(len(_HEAD))
    except OSError:
        return False
    return _HEAD.encode().startswith(start.rstrip(b"\0"))  # a crash may have left it blank


def _cells(case: Case, frame: FrameEntry) -> str:
    """Return the XML for one frame's fields. XDMF lists the axes and the spacing as z, y, x."""
    corners = " ".join(str(count + 1) for count in case.cells[::-1])
    sides = zip(case.box.sides[::-1], case.cells[::-1], strict=True)
    spacing = " ".join(repr(side / count) for side, count in sides)
    three = '<DataItem Dimensions="3" NumberType="Float" Precision="8" Format="XML">'
    return (
        f'<Topology TopologyType="3DCoRectMesh" Dimensions="{corners}"/>\n'
        f'<Geometry GeometryType="ORIGIN_DXDYDZ">{three}0 0 0</DataItem>'
        f"{three}{spacing}</DataItem></Geometry>\n"
    ) + "".join(_attribute(frame, FIELDS, name, "Cell", 3) for name in sorted(frame.shapes[FIELDS]))


def _points(case: Case, frame: FrameEntry) -> str:
    arrays = frame.shapes[PARTICLES]
    return (
        f'<Topology TopologyType="Polyvertex" NumberOfElements="{arrays["position"][0]}" '
        f'NodesPerElement="1"/>\n'
        f'<Geometry GeometryType="XYZ">{_data(frame, PARTICLES, "position")}</Geometry>\n'
    ) + "".join(
        _attribute(frame, PARTICLES, name, "Node", 1) for name in sorted({*arrays} - {"position"})
    )


def _attribute(frame: FrameEntry, group: str, name: str, centre: str, axes: int) -> str:
    kind = _KINDS.get(frame.shapes[group][name][axes:], "Matrix")
    return (
        f'<Attribute Name={quoteattr(name)} AttributeType="{kind}" Center="{centre}">'
        f"{_data(frame, group, name)}</Attribute>\n"
    )


def _data(frame: FrameEntry, group: str, name: str) -> str:
    shape = " ".join(map(str, frame.shapes[group][name]))
    return (
        f'<DataItem Dimensions="{shape}" NumberType="Float" Precision="8" Format="HDF">'
        f"{frame_name(frame.number)}:/{frame.own_name(group)}/{name}</DataItem>"
    )


_GRIDS: dict[str, Callable[[Case, FrameEntry], str]] = {FIELDS: _cells, PARTICLES: _points}
