"""The likelihood curves from which a user's own real-valued channel is decoded, for output_step.py.

An output's *curve* is log P(y | z) on a grid of inputs z; kernels/decoder/tabulated.py has its format.
Asking the channel for a curve for each sample would take far longer than decoding. So curves are kept for
a fixed set of outputs, the *levels*, and a sample borrows the curve of the nearest level. To test that this
curve fits, the channel is asked for the sample's likelihood at just three inputs: the curve's peak, and a
*shoulder* on each side, which is the outermost input within 2 nats of the peak. A sample that fails the test
gets a curve of its own. An output is *unexplained* if it is impossible for every input that was tried.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.channels.base import Channel
from sparc_stream.kernels.decoder.tabulated import CURVE_SIZE, GRID, GRID_POINTS, GRID_STEP, GRIDS
from sparc_stream.kernels.simd.special import LOG2_E

_LEVELS = 4097  # the number of levels, which are spread evenly over the channel's `output_range`
# Floors on a log-likelihood, in nats against its curve's peak. The second is for the coarser grids, which
# are computed from the likelihoods themselves, so its exponential must be a normal float64.
_IMPOSSIBLE = -1e4
_FAINTEST = -700.0
# In Gaussian noise the shoulders are 2σ from the peak, and a curve that fits at the shoulders is displaced by
# 0.075σ at most. That displacement costs less than 0.01 dB.
_SHOULDER = 2.0  # nats below the peak
_TOLERANCE = 0.15  # the largest error at a test point, in nats
_TEST_POINTS = 3  # the left shoulder, the peak and the right shoulder
# The shifts of the grid that `_sampled_on_grid` tries: half a step, then ±1/4, and so on down to 32nds.
_SHIFTS = [GRID_STEP * k / 32 for k in sorted({*range(-15, 17)} - {0}, key=lambda k: -math.gcd(k, 32))]
_MOST_UNEXPLAINED = 0.1  # a warning is logged if a larger share of a frame's samples is unexplained


class _Curves(NamedTuple):
    table: Floats  # (outputs, CURVE_SIZE) as the kernel takes it
    test_inputs: Doubles  # (3, outputs) the inputs z at the left shoulder, the peak and the right shoulder
    test_values: Doubles  # (3, outputs) ln P(y | z) at those inputs


def _log_likelihoods(channel: Channel, outputs: Doubles, inputs: Doubles) -> Doubles:
    """The channel's `log_likelihood`, in the full broadcast shape even if the channel returns less."""
    with np.errstate(all="ignore"):
        values = channel.log_likelihood(outputs, inputs)
    return np.broadcast_to(values, np.broadcast_shapes(outputs.shape, inputs.shape))


def _on_every_grid(relative: Doubles) -> Floats:
    """Make curves in the kernel's format: append the coarser grids to each row, and convert to base 2.

    `relative` has a row for each output, which is ln P(y | z) less the row's largest value.
    """
    grids = [relative]
    likelihoods = np.exp(np.maximum(relative, _FAINTEST))
    for _ in range(GRIDS - 1):
        # Keep every other point, and share each dropped point's probability between its two neighbours.
        # The weights 1/4, 1/2 and 1/4 add up to 1, so that no curve rises above 0.
        kept, dropped = likelihoods[:, ::2], likelihoods[:, 1::2]
        likelihoods = kept / 2 + dropped / 4
        likelihoods[:, 1:] += dropped[:, :-1] / 4
        grids.append(np.log(likelihoods))
    return np.hstack(grids, dtype=np.float32) * np.float32(LOG2_E)


def _sampled_on_grid(channel: Channel, outputs: Doubles) -> tuple[Doubles, Doubles]:
    """Return ln P(y | z) as (outputs, grid points), and the shift that was added to z for each output.

    Under bounded noise that is narrower than a step, an output may be impossible at every grid point.
    The grid is then shifted by fractions of a step, until the output is possible at some point.
    """
    likelihoods = np.array(_log_likelihoods(channel, outputs[:, None], GRID), float)
    shifts = np.zeros(len(outputs))
    missed = np.flatnonzero(_is_unexplained(likelihoods))
    for shift in _SHIFTS:
        if len(missed) == 0:
            break
        likelihoods[missed] = _log_likelihoods(channel, outputs[missed, None], GRID + shift)
        shifts[missed] = shift
        missed = missed[_is_unexplained(likelihoods[missed])]
    return likelihoods, shifts


def _is_unexplained(log_likelihoods: Doubles) -> Array:
    return np.count_nonzero(log_likelihoods > -np.inf, axis=1) == 0


def _curves_of(channel: Channel, outputs: Doubles) -> _Curves:
    likelihoods, shifts = _sampled_on_grid(channel, outputs)
    # An output that no input explains gives a row of NaN. `fmax` makes that a flat curve, which says nothing.
    with np.errstate(invalid="ignore"):
        relative = np.fmax(likelihoods - likelihoods.max(axis=1, keepdims=True), _IMPOSSIBLE)
    is_high = relative >= -_SHOULDER
    left_shoulders = is_high.argmax(axis=1)
    right_shoulders = GRID_POINTS - 1 - is_high[:, ::-1].argmax(axis=1)
    tested = np.column_stack([left_shoulders, relative.argmax(axis=1), right_shoulders])
    test_values = np.take_along_axis(likelihoods, tested, axis=1)
    return _Curves(_on_every_grid(relative), GRID[tested].T + shifts, test_values.T)


class LevelCurves:
    """A channel's curves at its levels. If the outputs are discrete, the levels are the channel's alphabet.

    A curve is computed when a sample first needs it. No lock is needed, since threads that compute the same
    curve at once write the same numbers.
    """

    def __init__(self, channel: Channel) -> None:
        self._has_letters = channel.alphabet is not None
        if channel.alphabet is None:
            self._levels = np.linspace(*channel.output_range, _LEVELS)
        else:
            self._levels = np.sort(np.array(channel.alphabet, float))
        count = len(self._levels)
        self._curves = _Curves(
            table=np.zeros((count, CURVE_SIZE), np.float32),
            test_inputs=np.zeros((_TEST_POINTS, count)),
            test_values=np.zeros((_TEST_POINTS, count)),
        )
        self._is_known = np.zeros(count, bool)
        self._faults = FaultLog()  # so that the warning is logged only once
        self.table = self._curves.table.ravel()

    def evidence(self, channel: Channel, frame: Array) -> Floats:
        """Return one frame's input to the kernel, as a flat array.

        The array starts with the number of each sample's curve. Any curves that are not in `table` follow,
        and are numbered on from the last level.
        """
        outputs = frame.astype(float)
        numbers = self._nearest_levels(outputs)
        self._compute_missing(channel, numbers)
        misfits = ~self._curve_fits(channel, outputs, numbers)
        if not misfits.any():
            return numbers.astype(np.float32)
        distinct_misfits, own_numbers = np.unique(outputs[misfits], return_inverse=True)
        numbers[misfits] = len(self._levels) + own_numbers
        own = _curves_of(channel, distinct_misfits)
        if np.count_nonzero(_is_unexplained(own.test_values.T)[own_numbers]) > _MOST_UNEXPLAINED * len(frame):
            self._faults.warn(
                f"many samples are impossible under {channel} for every input that was tried, and count as "
                "erased; check its log_likelihood, or give it a little noise if it has next to none"
            )
        return np.concatenate([numbers, own.table.ravel()], dtype=np.float32)

    def _nearest_levels(self, outputs: Doubles) -> Array:
        levels = self._levels
        if self._has_letters:  # an alphabet may be unevenly spaced
            return np.searchsorted((levels[1:] + levels[:-1]) / 2, outputs)
        steps = (outputs - levels[0]) * ((len(levels) - 1) / (levels[-1] - levels[0]))
        return (steps + 0.5).clip(0, len(levels) - 1).astype(int)

    def _compute_missing(self, channel: Channel, numbers: Array) -> None:
        is_known = self._is_known[numbers]
        if not is_known.all():
            new = np.unique(numbers[~is_known])
            found = _curves_of(channel, self._levels[new])
            self._curves.table[new] = found.table
            self._curves.test_inputs[:, new] = found.test_inputs
            self._curves.test_values[:, new] = found.test_values
            self._is_known[new] = True

    def _curve_fits(self, channel: Channel, outputs: Doubles, numbers: Array) -> Array:
        """Whether each output's likelihood matches the curve with its number, at that curve's test points."""
        exact = _log_likelihoods(channel, outputs[None], self._curves.test_inputs.take(numbers, axis=1))
        with np.errstate(invalid="ignore"):
            errors = np.abs(exact - self._curves.test_values.take(numbers, axis=1))
            return errors.max(axis=0) <= _TOLERANCE
