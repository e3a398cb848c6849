"""Interpolating a signal at another sample rate, precisely to simulate a clock error, and fast to tune."""

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import kernel
from sparc_stream.kernels.simd.vector import LANES, load, splat, total


@kernel
def resample(signal: Array, first: float, step: float, filters: Doubles, out: Array) -> None:
    """out[n] is the signal under the filter that starts at first + n·step.

    `filters` has rows for evenly spaced fractions of an item, from 0 to 1, and is interpolated.
    """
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
    """The same for I and Q in arrays of their own, with the nearest row of `filters`. `out` has them in turn.

    A row is a whole number of vectors.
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
