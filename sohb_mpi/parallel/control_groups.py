"""The limits that Linux's control groups put on this process, as SLURM and containers set them."""

from collections.abc import Iterator
from pathlib import Path

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limits(membership: Path = MEMBERSHIP, root: Path = ROOT) -> list[int]:
    """Return the bytes allowed by each group around this process that has a limit."""
    folders = _folders("memory", membership, root)
    limits = (_read(f / "memory.max") or _read(f / "memory.limit_in_bytes") for f in folders)
    return [int(limit) for limit in limits if limit.isdecimal()]


def cpu_quotas(membership: Path = MEMBERSHIP, root: Path = ROOT) -> list[float]:
    """Return the processors' worth of time allowed by each such group that has a quota."""
    quotas = []
    for folder in _folders("cpu", membership, root):
        older = " ".join(_read(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        quota, _, period = (_read(folder / "cpu.max") or older).partition(" ")
        if quota.isdecimal() and period.isdecimal():  # "max" and -1 stand for no quota
            quotas.append(int(quota) / int(period))
    return quotas


def _folders(controller: str, membership: Path, root: Path) -> Iterator[Path]:
    for line in _read(membership).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 names none
            own = Path(group.lstrip("/"))
            yield from (root / controllers / folder for folder in (own, *own.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
