"""Counter-based random numbers: a draw is a pure function of seed, agent, step and purpose.

The generator is Philox4x32-10, from Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as
easy as 1, 2, 3" (2011).
"""

from sohb_mpi.simd.compiler import inline
from sohb_mpi.simd.elementary import cos_sin, log, or_in_single, to_real, to_word
from sohb_mpi.simd.lanes import Real, Word, sqrt
from sohb_mpi.simd.tracing.symbols import converted, is_single

Words = tuple[Word, Word, Word, Word]

# Purposes. Changing one changes every seeded run.
NOISE, START_XY, START_Z_CHOICES, START_ATTITUDE, PERTURBATION = range(5)
JUMP_CHANCE, JUMP_WITHOUT_TARGET = 62, 63
JUMP_WAIT, JUMP_ATTITUDE = 64, 128  # plus the number of jumps that the agent has made in this round
JUMP_PROPOSAL = 256  # plus the draws that the jump has used
# Users' terms: plus a number for the quantity and the draw; or for the term, the hook and the draw.
TERM_NOISE, TERM_DRAWS = 2**24, 2**25

_LOW = 0xFFFFFFFF


@inline
def philox(counter: Words, key: tuple[int, int]) -> Words:
    """Return four random 32-bit words from a counter of four and a key of two."""
    a, b, c, d = counter
    key0, key1 = key
    for _ in range(10):
        first = (a & _LOW) * 0xD2511F53
        second = (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (
            (second >> 32) ^ b ^ key0,
            second & _LOW,
            (first >> 32) ^ d ^ key1,
            first & _LOW,
        )
        key0 = (key0 + 0x9E3779B9) & _LOW
        key1 = (key1 + 0xBB67AE85) & _LOW
    return a, b, c, d


@inline
def draw(seed: int, agent: Real, step: int, purpose: int) -> Words:
    """Return the four random words that belong to these ids at this step, for this purpose."""
    number = to_word(agent)
    zero = number & 0
    counter = (number & _LOW, number >> 32, zero | step, zero | purpose)
    return philox(counter, (seed & _LOW, seed >> 32))


@or_in_single(lambda word: (to_real(word >> 1) + 0.5) * 2.0**-31)
def uniform(word: Word) -> Real:
    """Turn a random word into a uniform number in (0, 1), in steps of 2⁻³².

    A word of the kind "int32" gives the same number as a float, which may round to 1.
    """
    return (to_real(word) + 0.5) * 2.0**-32


@inline
def fine_uniform(high: Word, low: Word) -> Real:
    """Turn two random words into a uniform number in (0, 1), in steps of 2⁻⁵²."""
    return (to_real((high << 20) | (low >> 12)) + 0.5) * 2.0**-52


def like(words: Words, real: Real) -> Words:
    """Return the words in the kind that gives random numbers of the same precision as `real`."""
    a, b, c, d = (converted(word, "int32") for word in words) if is_single(real) else words
    return a, b, c, d


def normal_pair(first: Word, second: Word) -> tuple[Real, Real]:
    """Turn two random words into two independent standard normals (Box and Muller)."""
    radius = sqrt(-2.0 * log(uniform(first)))
    cos, sin = cos_sin(uniform(second))
    return radius * cos, radius * sin
