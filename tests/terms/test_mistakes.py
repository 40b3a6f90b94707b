"""A mistake in a term gets one message with the user's file and line, and nothing is written."""

import pytest
from helpers import SMALL_FLAGS, command

HEAD = "import math\nimport numpy as np\nimport sohb_mpi\n\nclass Own(sohb_mpi.Term):\n"
HEAD += "    radius: float = 0.1\n    carries = {'phase': 0.0}\n"
RATES = "    def rates(self, me, total):\n        "  # whose body begins on line 9
SHOWN = "\n    def shown(self, other):\n        return other.heading\n"
PLANE = ["--set=box.size=[1,1]", "--set=grid.cells=[2,2]"]

MISTAKES = {
    "an if": (RATES + "if me.phase > 0: return {}", "own.py, line 9, in `if me.phase", "np.where"),
    "max": (RATES + "return {'phase': max(me.phase, 0)}", "line 9", "np.maximum"),
    "math": (RATES + "return {'phase': math.sin(me.phase)}", "line 9", "`math`"),
    "a library": (
        RATES + "return {'turn': np.linalg.eigh(me.attitude)[0]}",
        "line 9",
        "eigh cannot",
    ),
    "sorting": (RATES + "return {'turn': np.sort(me.heading)}", "line 9", "sort cannot"),
    "a mask": (RATES + "v = me.heading; v[v > 0] = 0", "line 9", "np.where"),
    "a loop": (RATES + "return [0 for _ in range(me.phase)]", "line 9", "fixed length"),
    "complex": (RATES + "return {'phase': np.exp(1j * me.phase)}", "line 9", "np.cos"),
    "a shape": (RATES + "return {'turn': me.phase}", "own.py, line 8", "shape (3,)"),
    "a product": (RATES + "return {'turn': me.heading + np.ones(2)}", "line 9", "broadcast"),
    "a key": (RATES + "return {'phaze': 1}", "line 8", "'phaze'", '"phase"'),
    "no dict": (RATES + "return me.heading", "line 8", "must return a dict"),
    "an attribute": (RATES + "return {'move': me.velocity}", "line 9", "no 'velocity'", "phase"),
    "syntax": (RATES + "return {", "own.py, line 9", "SyntaxError"),
    "an exit": ("    raise SystemExit(3)", "own.py, line 8", "SystemExit"),
    "np.random": (RATES + "return {'phase': np.random.rand()}", "line 8", "`noise`"),
    "a rare draw": (
        RATES + "return {'phase': RNG.random() < 1e-9}\nRNG = np.random.default_rng()",
        "`noise`",
    ),
    "a counter outside": (
        RATES + "return {'phase': next(N)}\nN = iter(range(999))",
        "line 8",
        "under NumPy",
    ),
    "a swallowed refusal": (
        RATES + "return {'phase': np.array_equal(me.heading, me.position)}",
        "line 9",
        "array_equal cannot",
    ),
    "a table": (
        RATES + "return {'phase': T[me.phase]}\nT = np.ones(3)",
        "line 9",
        "array parameter",
    ),
    "a state": (RATES + "self.last = me.phase; return {}", "line 8", "`carries`"),
    "a counter": (RATES + "self.radius += 1; return {}", "line 8", "assigns to self.radius"),
    "an assignment": (RATES + "me.phase = 1", "line 9", "`update`"),
    "an inner name": (RATES + "return {'phase': me.quaternion[0]}", "no 'quaternion'"),
    "a typo": ("    def rate(self, me, total): pass", "Own.rate", "Did you mean rates?"),
    "no radius": ("    radius = 0.0\n" + RATES + "return {'move': total}" + SHOWN, "radius must"),
    "a taken name": ("    carries = {'heading': 0}", "cannot carry 'heading'"),
    "too long": (
        RATES
        + "x = me.phase\n        for _ in range(2000): x = np.sin(x)\n        return {'phase': x}",
        "too large",
        "20,000",
    ),
    "a bad start": (
        "    def start(self, me, random):\n        return {'phase': np.log(me.id - 4.5)}",
        "start gave 'phase' as NaN or infinity for agent 0",
    ),
}


def refusal(tmp_path, capsys, body, *flags):
    (tmp_path / "own.py").write_text(HEAD + body + "\n")
    use, output = f"--set=terms.own.use={tmp_path}/own.py:Own", tmp_path / "out"
    assert command("run", "flock", *SMALL_FLAGS, use, *flags, "--output", output) == 2
    assert not output.exists()
    (message,) = [line for line in capsys.readouterr().err.splitlines() if "warning" not in line]
    return message


@pytest.mark.parametrize("name", list(MISTAKES))
def test_a_mistake_in_the_code(tmp_path, capsys, name):
    body, *words = MISTAKES[name]
    message = refusal(tmp_path, capsys, body)
    assert [word for word in ["terms.own", *words] if word not in message] == [], message


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--set=terms.own.radios=1"], "Unknown key terms.own.radios. Did you mean radius?"),
        (["--set=terms.own.radius=wide"], "terms.own.radius must be one or more numbers"),
        (["--set=terms.own.radius=0.7"], "terms.own.radius = 0.7 is over half a periodic side"),
        (["--set=terms.other.g=1"], "terms.other has no code"),
        (["--set=terms.other.use=gone.py:A"], "cannot read"),
        (["--set=terms.soft_spheres.stiffness=1"], "terms.soft_spheres.radius is missing"),
        (["--set=terms.own=3"], "terms.own is not a key of a term"),
        (["--solver=kinetic"], "does not cover the quantity 'phase' that terms.own carries"),
        (["--solver=sohb"], 'solver = "sohb" does not cover terms of your own'),
        (["--set=ibm.method=mesh", "--set=terms.soft_spheres.radius=0.1"], "the `pair` of"),
    ],
)
def test_a_mistake_in_the_case(tmp_path, capsys, flags, words):
    assert words in refusal(tmp_path, capsys, RATES + "return {'move': total}" + SHOWN, *flags)


def test_a_planar_term_must_stay_in_its_plane(tmp_path, capsys):
    message = refusal(tmp_path, capsys, RATES + "return {'move': [0, 0, 1]}", *PLANE)
    assert "terms.own: rates gave 'move' out of the flock's plane" in message
