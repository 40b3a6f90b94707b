"""Libraries that only some commands need."""

import importlib
from typing import Any

from sohb_mpi.errors import InputError


def require(module: str, purpose: str) -> Any:
    """Import a module and return it, or raise an `InputError` that says how to install it.

    `purpose` begins the message, as in "A GSD file needs gsd."
    """
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise InputError(f"{purpose} needs {package}. Run `pip install {package}`.") from None
