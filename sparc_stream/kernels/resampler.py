"""Interpolating a signal at another sample rate, to simulate a clock error."""

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.jit import kernel


@kernel
def resample(signal: Array, first: float, step: float, filters: Doubles, out: Array) -> None:
    """out[n] is the signal under the filter that starts at first + n·step.

    `filters` has rows for evenly spaced fractions of an item, from 0 to 1, and is interpolated.
    """
    for n in range(out.size):
        place = first + n * step
        whole = int(place)
        phase = (place - whole) * (filters.shape[0] - 1)
        row = int(phase)
        beyond, real, imaginary = phase - row, 0.0, 0.0
        for k in range(filters.shape[1]):
            tap = filters[row, k] + beyond * (filters[row + 1, k] - filters[row, k])
            real += tap * signal[whole + k].real
            imaginary += tap * signal[whole + k].imag
        out[n] = complex(real, imaginary)
