"""Interpolates a complex signal at another sample rate, with a polyphase filter bank.

`resample` is the precise version, with which the radio simulator makes a clock error. `resample_planes` is
the fast version, for the tuners' radio/resampling.py.

In both, the filter for output n starts at `first` + n·`step`, counted in input samples. `filters` has a row
of taps for each of several evenly spaced fractions of a sample, from 0 to 1 inclusive.
"""

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import kernel
from sparc_stream.kernels.simd.vector import LANES, load, splat, total


@kernel
def resample(signal: Array, first: float, step: float, filters: Doubles, out: Array) -> None:
    """Fill `out` from `signal`, with taps that are interpolated linearly between two rows of `filters`."""
    for n in range(out.size):
        place = first + n * step
        whole = int(place)
        phase = (place - whole) * (len(filters) - 1)
        row = int(phase)
        beyond = phase - row
        real = 0.0
        imaginary = 0.0
        for k in range(filters.shape[1]):
            tap = filters[row, k] + beyond * (filters[row + 1, k] - filters[row, k])
            real += tap * signal[whole + k].real
            imaginary += tap * signal[whole + k].imag
        out[n] = complex(real, imaginary)


@kernel
def resample_planes(i: Floats, q: Floats, first: float, step: float, filters: Floats, out: Floats) -> None:
    """Fill `out` from a signal whose I and Q are in separate arrays, with the nearest row of `filters`.

    `out` has I and Q in turn. The length of a row of `filters` must be a multiple of 16.
    """
    for n in range(out.size // 2):
        place = first + n * step
        whole = int(place)
        phase = (place - whole) * (len(filters) - 1)
        taps = filters[int(phase + 0.5)]
        real = splat(0)
        imaginary = splat(0)
        for k in range(0, taps.size, LANES):
            weights = load(taps, k)
            real += weights * load(i, whole + k)
            imaginary += weights * load(q, whole + k)
        out[2 * n] = total(real)
        out[2 * n + 1] = total(imaginary)
