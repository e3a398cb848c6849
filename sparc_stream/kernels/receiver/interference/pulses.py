"""Finding pulses: short stretches with abrupt edges, which are much louder than what lies on either side.

`PulseBlanker` in radio/interference/excision.py calls `find_pulses`. Power is measured in *slots* of `SLOT`
samples. A *run* is a series of loud slots, and its *level* is the mean power of the slots beside it. The
thresholds are linear ratios of power, so a slot's energy serves as its power.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.compiler.jit import array_kernel, array_routine, fast_routine
from sparc_stream.kernels.compiler.views import float_view
from sparc_stream.kernels.receiver.arithmetic import load_pair, mean, zeros
from sparc_stream.kernels.simd.vector import total, where_less

SLOT = 16  # samples in a slot
SIDE = 6  # slots on each side of a pulse, which give the level around it

_LOUDER = 4.0  # a pulse's mean power must be this many times the level on either side
_STILL_LOUD = 2.5  # a run ends at two slots in a row that are below this many times the level
# The least energy that a pulse has above the level, in units of one slot at that level. Noise alone sometimes
# gives one slot 4.
_LEAST_EXCESS = 8.0
# Just inside each edge, a pulse has at least `_FLAT` of its mean power, and `_STEEP` times the power just
# outside. The peak between two fades fails this test, since it rises and falls more slowly.
_FLAT = 0.5
_STEEP = 3.0
_WILD = 1e30  # a value's power is capped at this


@array_routine
def _slot_powers(samples: Array) -> Doubles:
    """The energy in each whole slot.

    A value that is not finite counts as 0. It is therefore not blanked, and the receiver can count it as bad.
    """
    values = float_view(samples)
    powers = zeros(samples.size // SLOT)
    for slot in range(powers.size):
        first, second = load_pair(values, 2 * SLOT * slot)
        # Each of the 16 sums of two squares is kept if it is below `_WILD`, and capped if it is not. It
        # counts as 0 if either of its values is not finite.
        nan_if_infinite = 0 * first + 0 * second
        squares = first * first + second * second + nan_if_infinite
        wild_unless_nan = where_less(0, squares, _WILD, 0)
        powers[slot] = total(where_less(squares, _WILD, squares, wild_unless_nan))
    return powers


@fast_routine
def _end_of_run(powers: Doubles, first: int, level: float, longest: int) -> int:
    """The first slot after a run. The search also stops beyond `longest` slots, or at the end of `powers`."""
    stop = first + 1
    while stop + 1 < powers.size and stop - first <= longest:
        if max(powers[stop], powers[stop + 1]) < _STILL_LOUD * level:
            break
        stop += 1
    return stop


@fast_routine
def _is_pulse(powers: Doubles, first: int, stop: int, level: float) -> bool:
    run = powers[first:stop]
    power = mean(run)
    if power < _LOUDER * level or (power - level) * run.size < _LEAST_EXCESS * level:
        return False
    inside = power
    if run.size > 3:  # the first slot and the last lie only partly in the pulse
        inside = min(mean(run[1:3]), mean(run[-3:-1]))
    outside = max(powers[first - 2], powers[stop + 1])  # the adjacent slots may hold part of the pulse
    return bool(inside > _FLAT * power and inside > _STEEP * outside)


@array_kernel
def find_pulses(samples: Array, longest: int) -> tuple[Array, int]:
    """Find the pulses of up to `longest` slots. The first `SIDE` slots serve only to give the level.

    Returns a row for each pulse, with its first sample and the sample after its last. Also returns the first
    sample that cannot be judged until more samples have come.
    """
    powers = _slot_powers(samples)
    pulses = np.empty((powers.size // 2 + 1, 2), np.int64)
    count = 0
    slot = SIDE
    while slot < powers.size:
        before = 0.0
        for k in range(slot - SIDE, slot - 1):  # the slot just before is left out: the pulse may begin in it
            before += powers[k] / (SIDE - 1)
        if not powers[slot] > _LOUDER * before:  # no run starts here
            slot += 1
            continue
        stop = _end_of_run(powers, slot, before, longest)
        if stop - slot > longest:  # the run is too long for a pulse
            slot += 1
            continue
        if stop + SIDE > powers.size:  # the slots that give the level after the run have yet to come
            return pulses[:count], slot * SLOT
        level = max(before, mean(powers[stop + 1 : stop + SIDE]))
        if _is_pulse(powers, slot, stop, level):
            first = slot - 1 if powers[slot - 1] > _STILL_LOUD * level else slot
            pulses[count, 0] = first * SLOT
            pulses[count, 1] = stop * SLOT
            count += 1
            powers[first:stop] = level  # so that this pulse does not raise the level for the next
            slot = stop
        slot += 1
    return pulses[:count], powers.size * SLOT
