"""The efficiency of a scaling study, as a table by phase and as a figure."""

import csv
from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.timers import RUN_PHASES
from sohb_mpi.storage.folder import read_record
from sohb_mpi.storage.study import read_study, run_folder

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")  # Okabe and Ito's

Row = dict[str, float]


def efficiency_table(folder: Path) -> list[Row]:
    """A row for each finished run. A step's time is the slowest rank's; a phase's is the mean."""
    kind, counts = read_study(folder)
    found = (read_record(run_folder(folder, count)) for count in counts)
    records = [record for record in found if record and record["status"] == "finished"]
    if not records:
        raise InputError(
            f"{folder} has no finished run yet. Run its `sohb-mpi scaling` command again."
        )
    phases = dict.fromkeys(name for r in records for name in r["seconds"] if name not in RUN_PHASES)

    def cost(record: dict) -> float:
        step = record["seconds"]["steps"]["max"] / record["timed_steps"]
        return float(step * record["ranks"] if kind == "strong" else step)

    return [
        {
            "ranks": record["ranks"],
            "efficiency": cost(records[0]) / cost(record),
            "step_ms": 1e3 * record["seconds"]["steps"]["max"] / record["timed_steps"],
            **{
                f"{name.replace(' ', '_')}_ms": 1e3
                * record["seconds"].get(name, {"mean": 0})["mean"]
                / record["timed_steps"]
                for name in phases
            },
        }
        for record in records
    ]


def write_table(rows: list[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def plot(rows: list[Row], kind: str, stem: Path) -> None:
    """Write the figure as PNG and PDF."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("The figure needs matplotlib. Run `pip install matplotlib`.") from None

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    ranks, efficiency = [row["ranks"] for row in rows], [100 * row["efficiency"] for row in rows]
    labels = [f"{count:g}" for count in ranks]
    left.axhline(100, color="grey", linestyle="--", label="ideal")
    left.plot(ranks, efficiency, "o-", color=_COLOURS[0], label="measured")
    left.set_xscale("log", base=2)
    left.set_xticks(ranks, labels)
    left.minorticks_off()
    left.set(xlabel="ranks", ylabel="efficiency (%)", ylim=(0, 1.1 * max(efficiency)))
    left.legend(loc="lower left")

    phases, below = list(rows[0])[3:], [0.0] * len(rows)
    for number, phase in enumerate(phases):
        shares = [100 * row[phase] / sum(row[name] for name in phases) for row in rows]
        label, colour = (
            phase.removesuffix("_ms").replace("_", " "),
            _COLOURS[number % len(_COLOURS)],
        )
        right.bar(labels, shares, bottom=below, label=label, color=colour)
        below = [a + b for a, b in zip(below, shares, strict=True)]
    right.set(xlabel="ranks", ylabel="share of a step (%)")
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.suptitle(f"{kind.capitalize()} scaling")
    for suffix in (".png", ".pdf"):
        figure.savefig(stem.with_suffix(suffix), dpi=150)
