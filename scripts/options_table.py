"""Write the table of options in docs/cases.md from the solvers' own statements."""

from pathlib import Path

from sohb_mpi.case.schema import Case
from sohb_mpi.case.settings import OPTIONS, settings_of
from sohb_mpi.contract.statement import Statement
from sohb_mpi.solvers import SOLVERS

PAGE = Path(__file__).resolve().parents[1] / "docs/cases.md"
START, END = "<!-- scripts/options_table.py writes this table. -->\n", "<!-- End of the table. -->"


def page_with_table() -> str:
    rows = [["Option", *(f"`{name}`" for name in SOLVERS)], ["---"] * (1 + len(SOLVERS))]
    for key, meaning in OPTIONS.items():
        for word in _other_words(key) if "=" in meaning else [""]:
            label = f'`{key} = "{word}"`' if word else meaning.replace(key, f"`{key}`")
            label = label.replace("[`", "`[").replace("`]", "]`")
            rows.append([label, *(_verdict(solver, key, word) for solver in SOLVERS.values())])
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(START)
    return f"{before}{START}\n{table}\n{rest[rest.index(END) :]}"


def _other_words(key: str) -> list[str]:
    """Return the words that some solver takes for a key, but for its default."""
    words = (word for solver in SOLVERS.values() for word in solver.takes[key])
    return [word for word in dict.fromkeys(words) if word != settings_of(Case())[key]]


def _verdict(solver: Statement, key: str, word: str) -> str:
    if key in solver.supports and (not word or word in solver.takes[key]):
        limit = solver.limits_of_words.get(word, solver.supports[key])
        return f"yes ({limit})" if limit else "yes"
    return "no effect" if key in solver.no_effect else "refused"


if __name__ == "__main__":
    PAGE.write_text(page_with_table(), encoding="utf-8")
