"""The versions of Python and of the libraries that this release is tested with."""

import re

#: The oldest and the newest minor release of each. pyproject.toml refuses older ones, and a newer
#: numba too, since the kernels use its extension interface, which changes between minor releases.
TESTED = {
    "Python": ((3, 11), (3, 13)),
    "NumPy": ((1, 24), (2, 5)),
    "numba": ((0, 61), (0, 68)),
}


def untested(name: str, version: str) -> str:
    """Return a sentence that says so if this version is outside the tested ones, or else ""."""
    oldest, newest = TESTED[name]
    if oldest <= tuple(map(int, re.findall(r"\d+", version)[:2])) <= newest:
        return ""
    span = " to ".join(f"{major}.{minor}" for major, minor in (oldest, newest))
    return f"{name} {version} is untested. Install one from {span}, or run `make test` with it."
