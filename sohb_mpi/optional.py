"""Libraries that only some commands need."""

import importlib
from typing import Any

from sohb_mpi.errors import InputError


def require(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise InputError(f"{purpose} needs {package}. Run `pip install {package}`.") from None
