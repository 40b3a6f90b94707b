"""The efficiency of a scaling study, as a table by phase."""

from pathlib import Path

from sohb_mpi.errors import InputError
from sohb_mpi.parallel.timers import RUN_PHASES
from sohb_mpi.storage.folder import read_record
from sohb_mpi.studies.scaling.folder import read_study, run_folder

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
