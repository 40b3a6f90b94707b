"""A Lennard-Jones melt in LAMMPS and in GROMACS, each with the fastest options that it has here.

Each tries its options once, prints what it found, and is then timed with the best.
"""

import functools
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import HERE, PEERS, output_of, radius_for

DENSITY, SIDE = 0.8442, 40  # 256,000 atoms
# A list is rebuilt as soon as any atom has crossed half the skin, so no pair is missed.
_VALID = {"suffix": "opt", "skin": 0.3, "newton": "on", "every": 1, "check": "yes"}
# LAMMPS's own benchmark keeps each list for 20 steps, whatever pairs it then misses.
_UNCHECKED = {"skin": 0.3, "every": 20, "check": "no"}
_SUFFIXES = {"OPT": "opt", "INTEL": "intel", "OPENMP": "omp"}
_SIGMA, _KELVIN = 0.3405, 119.8  # argon's σ in nm, and ε/k


def _words(options: dict) -> str:
    return ", ".join(f"{name} {value}" for name, value in options.items())


def _fastest(time, options: dict, choices: dict[str, list]) -> dict:
    """Try the choices for one option after another, and keep each that is faster."""

    def tried(trial: dict) -> float:
        print(f"  {(ns := time(trial)):8.1f} ns  {_words(trial)}", flush=True)
        return ns

    best = tried(options)
    for name, values in choices.items():
        for trial in [options | {name: value} for value in values if value != options[name]]:
            if (ns := tried(trial)) < best:
                best, options = ns, trial
    print(f"  The fastest: {_words(options)}", flush=True)
    return options


def lammps(
    neighbours: float = 100, ranks: int = 2, side: int = SIDE, checked: bool = True
) -> float:
    """Nanoseconds per atom and step. Unless `checked`, its lists last 20 steps and miss pairs."""
    options = _lammps_options(neighbours, side // 2) | ({} if checked else _UNCHECKED)
    return _time_lammps(neighbours, ranks, side, options)


@functools.cache
def _lammps_options(neighbours: float, side: int) -> dict:
    about = output_of("lmp", "-h", "-log", "none")
    packages = about.partition("Installed packages:")[2].partition("List of")[0].split()
    suffixes = [suffix for package, suffix in _SUFFIXES.items() if package in packages]
    version = re.search(r"Simulator - (.*)", about)[1]
    print(f"LAMMPS {version} ({shutil.which('lmp')}), {neighbours:g} neighbours:")
    return _fastest(
        functools.partial(_time_lammps, neighbours, 2, side),
        _VALID | {"suffix": [*suffixes, "none"][0]},
        {"suffix": [*suffixes, "none"], "skin": [0.45, 0.6, 0.9], "newton": ["off"]},
    )


def _time_lammps(neighbours: float, ranks: int, side: int, options: dict) -> float:
    steps, warm = (80, 20) if neighbours <= 100 else (20, 1)
    variables = options | {"cut": radius_for(neighbours, DENSITY), "side": side}
    variables |= {"steps": steps, "warm": warm}
    flags = [word for pair in variables.items() for word in ("-var", *pair)]
    flags += ["-sf", options["suffix"]] * (options["suffix"] != "none")
    command = ("mpiexec", "-n", ranks, "lmp", *flags, "-log", "none", "-in", "peers/melt.lmp")
    loops = re.findall(r"Loop time of (\S+) on", output_of(*command, env={"OMP_NUM_THREADS": "1"}))
    return float(loops[-1]) / steps / (4 * side**3) * 1e9


class Gromacs:
    """The melt with 100 neighbours on two cores, in mixed precision. `log` is the last run's."""

    def __init__(self, side: int = SIDE) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        self._folder, self._atoms, self.log = Path(self._scratch.name), 4 * side**3, ""
        # conda-forge's gmx picks the widest of its builds that the processor can run.
        conda = PEERS / "gromacs/bin/gmx"
        self._program = conda if conda.exists() else shutil.which("gmx")
        if not self._program:
            sys.exit("error: there is no GROMACS. Run `benchmarks/install_peers.sh gromacs`.")
        about = dict(re.findall(r"^(\w[\w ]+): +(.*)", self._gmx("--version"), re.MULTILINE))
        print(
            f"GROMACS {about['GROMACS version']} ({self._program}), "
            f"{about['SIMD instructions']}, {about['Precision']} precision:"
        )
        self._write_lattice(side)
        self._prepare("lattice.gro", f"gen-vel = yes\ngen-temp = {1.44 * _KELVIN}\ngen-seed = 1")
        # The buffer follows the starting temperature, which halves as the lattice melts.
        self._gmx("mdrun", "-nsteps", 100, "-ntmpi", 1, "-ntomp", 2, "-c", "melt.gro")
        self._prepare("melt.gro", "continuation = yes")
        choices = {"nstlist": [40, 80], "ranks": [2]}
        self._options = _fastest(self._time, {"ranks": 1, "nstlist": 20}, choices)

    def __call__(self) -> float:
        """Nanoseconds per atom and step."""
        return self._time(self._options)

    def _time(self, options: dict) -> float:
        warm, steps = options["nstlist"], 160  # whole lives of a list
        flags = ("-ntmpi", options["ranks"], "-ntomp", 2 // options["ranks"], "-nstlist", warm)
        self._gmx("mdrun", *flags, "-nsteps", warm + steps - 1, "-resetstep", warm, "-noconfout")
        self.log = (self._folder / "md.log").read_text()
        return float(re.search(r" Time: +\S+ +(\S+)", self.log)[1]) / steps / self._atoms * 1e9

    def _gmx(self, *arguments: object) -> str:
        command = ("env", "-u", "OMP_NUM_THREADS", self._program, "-nobackup", *arguments)
        return output_of(*command, cwd=self._folder)

    def _write_lattice(self, side: int) -> None:
        spacing = _SIGMA * (4 / DENSITY) ** (1 / 3)
        basis = np.array([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])
        sites = (np.indices([side] * 3).reshape(3, -1).T[:, None] + basis).reshape(-1, 3) * spacing
        atoms = "".join(f"    1AR      AR    1{x:8.3f}{y:8.3f}{z:8.3f}\n" for x, y, z in sites)
        box = f" {side * spacing:.5f}" * 3
        (self._folder / "lattice.gro").write_text(f"melt\n{self._atoms}\n{atoms}{box}\n")
        self._extend("melt.top", f"AR {self._atoms}")

    def _prepare(self, start: str, velocities: str) -> None:
        cut = _SIGMA * radius_for(100, DENSITY)
        self._extend("melt.mdp", f"rvdw = {cut}\nrcoulomb = {cut}\n{velocities}")
        self._gmx("grompp", "-f", "melt.mdp", "-p", "melt.top", "-c", start)

    def _extend(self, name: str, lines: str) -> None:
        (self._folder / name).write_text(f"{(HERE / 'peers' / name).read_text()}{lines}\n")
