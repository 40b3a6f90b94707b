"""The ready cases, which stand in run/ in the repository and inside an installed package."""

from pathlib import Path

DEMONSTRATION = "demo"


def bundled_cases() -> dict[str, Path]:
    """Return the file of each bundled case, by its name."""
    here = Path(__file__).resolve().parent
    folder = here / "bundled" if (here / "bundled").is_dir() else here.parents[1] / "run"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def description(path: Path) -> str:
    """Return a bundled case's first line, which says what to expect."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
