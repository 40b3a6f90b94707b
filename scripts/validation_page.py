"""Take the rows and the figures of a full validation into the manual.

    sohb-mpi validate --level full --output results/full
    python scripts/validation_page.py results/full

The rows go into docs/validation.csv. Give several folders if the studies were run apart. A study
that none of them has keeps its rows.
"""

import csv
import math
import shutil
import sys
from collections import defaultdict
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
COLUMNS = ("study", "quantity", "theory", "measured", "error", "verdict", "criterion", "level")
DIGITS = {"theory": 5, "measured": 5, "error": 2}

Studies = dict[str, list[dict[str, str]]]


def rows_by_study(folders: list[Path]) -> Studies:
    """Read the folders' tables, and refuse any that the manual would misdescribe."""
    studies = Studies()
    for folder in folders:
        if not (folder / "validation.csv").is_file():
            sys.exit(f"error: {folder} has no validation.csv. Give a folder that validate wrote.")
        found = defaultdict(list)
        with (folder / "validation.csv").open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if row.get("level") != "full" or row.get("set"):
                    sys.exit(f"error: {folder} is not from --level full without --set. Run that.")
                found[row["study"]].append(row)
        studies |= found
    return studies


def write_rows(studies: Studies, path: Path) -> None:
    """Write one table of all studies, with the digits that a reader needs."""

    def shown(row: dict[str, str], column: str) -> str:
        if column not in DIGITS:
            return row[column]
        value = float(row[column] or "nan")
        return "" if math.isnan(value) else f"{value:.{DIGITS[column]}g}"

    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(COLUMNS)
        for rows in studies.values():
            table.writerows([shown(row, column) for column in COLUMNS] for row in rows)


if __name__ == "__main__":
    if not (folders := [Path(argument) for argument in sys.argv[1:]]):
        sys.exit(__doc__)
    studies = rows_by_study(folders)
    write_rows(rows_by_study([DOCS]) | studies, DOCS / "validation.csv")
    for figure in (path for folder in folders for path in folder.glob("*.png")):
        if (DOCS / "figures" / figure.name).exists():
            shutil.copyfile(figure, DOCS / "figures" / figure.name)
    print(f"Wrote the rows of {', '.join(studies)}. Check docs/validation.md against them.")
