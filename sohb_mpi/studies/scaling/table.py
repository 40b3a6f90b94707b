"""The efficiency of a scaling study, as a table by phase."""

from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.timers import RUN_PHASES
from sohb_mpi.studies.scaling.folder import finished_record, read_study

Row = dict[str, float]


def efficiency_table(folder: Path) -> list[Row]:
    """Return a row for each finished run, with its times in milliseconds per step.

    A step's time t is that of the slowest rank, and a phase's is the mean over the ranks. With n0
    and t0 from the first row, the efficiency on n ranks is n0 t0/(n t) for strong scaling, and
    t0/t for weak scaling.
    """
    kind, counts, _ = read_study(folder)
    records = [record for count in counts if (record := finished_record(folder, count))]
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
