"""Write the table of options in docs/cases.md from the solvers' own statements."""

from pathlib import Path

from sohb_mpi.case.settings import OPTIONS
from sohb_mpi.contract.statement import Statement
from sohb_mpi.solvers import SOLVERS

PAGE = Path(__file__).resolve().parents[1] / "docs/cases.md"
START, END = "<!-- scripts/options_table.py writes this table. -->\n", "<!-- End of the table. -->"


def page_with_table() -> str:
    rows = [["Option", *(f"`{name}`" for name in SOLVERS)], ["---"] * (1 + len(SOLVERS))]
    for key, meaning in OPTIONS.items():
        label = f"`{meaning}`" if "=" in meaning else meaning.replace(key, f"`{key}`")
        rows.append([label, *(_verdict(solver, key) for solver in SOLVERS.values())])
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(START)
    return f"{before}{START}\n{table}\n{rest[rest.index(END) :]}"


def _verdict(solver: Statement, key: str) -> str:
    if key in solver.supports:
        return f"yes ({limit})" if (limit := solver.supports[key]) else "yes"
    return "no effect" if key in solver.no_effect else "refused"


if __name__ == "__main__":
    PAGE.write_text(page_with_table(), encoding="utf-8")
