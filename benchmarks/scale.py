"""Checks of scale that are too long or too large for the tests.

python benchmarks/scale.py balance       the blob on 8 and 27 ranks
python benchmarks/scale.py ranks [256 [WAY...]]
                                         pairs, mesh and sohb on so many, against one rank
python benchmarks/scale.py large         40,000,000 agents for a few steps
"""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import psutil
from harness import measure_run, output_of, show, show_processor

import sohb_mpi


def run(folder: Path, ranks: int, *arguments: str) -> Path:
    # With a hundred ranks on a core, mpirun may hear too late that a rank has finalised.
    launcher = ("env", "OMPI_MCA_orte_allowed_exit_without_sync=1", "mpirun", "--oversubscribe")
    command = (*launcher, "-n", ranks, sys.executable, "-m", "sohb_mpi.run")
    output_of(*command, "--threads=1", "--output", folder, *arguments)
    return folder


def same_bits(folder: Path, other: Path) -> bool:
    def arrays(place: Path):
        stored = sohb_mpi.open_run(place)
        yield from stored.observables.values()
        for frame in stored.frames:
            yield from map(frame.field, frame.field_names)
            if stored.case.solver == "ibm":
                yield from (frame.position, frame.orientation)

    return all(
        a.tobytes() == b.tobytes() for a, b in zip(arrays(folder), arrays(other), strict=True)
    )


def balance(scratch: Path) -> bool:
    case = (
        "blob",
        "--set=initial.centre=[0.3,0.35,0.6]",
        "--set=time.end=0.2",
        "--set=output.observe_every=0.1",
    )
    alone, verdicts = run(scratch / "1", 1, *case), []
    for ranks in (8, 27):
        for moves in ("false", "true"):
            folder = run(scratch / f"{ranks}{moves}", ranks, *case, f"--set=ibm.balance={moves}")
            work = sohb_mpi.open_run(folder).record["per_step"]["work"]
            label = f"busiest over mean, {ranks} ranks, ibm.balance = {moves}"
            show(label, [work["max"] / work["mean"]])
            verdicts.append(same_bits(folder, alone))
            print(f"  the bits of one rank: {verdicts[-1]}", flush=True)
    return all(verdicts)


def free_memory() -> float:
    return psutil.virtual_memory().available / 1e9


def ranks(scratch: Path, count: str = "256", *chosen: str) -> bool:
    times = ("time.end", "output.observe_every", "output.frames_every")
    short, verdicts = [f"--set={key}=0.012" for key in times], []
    ways = {"pairs": "ibm.method=pairs", "mesh": "ibm.method=mesh", "sohb": "solver=sohb"}
    for name, setting in ((name, ways[name]) for name in chosen or ways):
        flags, start, free = ["--set", setting, *short], time.monotonic(), [free_memory()]
        with ThreadPoolExecutor() as pool:
            job = pool.submit(run, scratch / f"{name}{count}", int(count), *flags)
            while wait([job], timeout=1).not_done:
                free.append(free_memory())
        many, cost = job.result(), f"{time.monotonic() - start:.0f} s, {free[0] - min(free):.1f} GB"
        verdicts.append(same_bits(many, run(scratch / name, 1, *flags)))
        record = sohb_mpi.open_run(many).record
        print(f"{name} on {count} ranks, {cost}; the bits of one rank: {verdicts[-1]}")
        print(f"  {record['writer']}; per rank and step: {record['per_step']}", flush=True)
    return all(verdicts)


def large(scratch: Path) -> bool:
    overrides = {"ibm.agents": 40_000_000, "model.radius": 0.00842, "time.end": 0.006}
    record = measure_run(
        2, "mill", overrides | {"output.frames_every": 1, "output.observe_every": 1}
    )
    show("ns per agent and step", [1e9 / record["agent_steps_per_second"]])
    show("bytes per agent", [record["bytes"] / 40_000_000])
    return record["status"] == "finished"


if __name__ == "__main__":
    checks = {check.__name__: check for check in (balance, ranks, large)}
    if len(sys.argv) < 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    show_processor()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if checks[sys.argv[1]](Path(folder), *sys.argv[2:]) else 1)
