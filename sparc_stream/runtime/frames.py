"""`Frames`, the batch of frames that flows between blocks, and the functions that join batches.

To the runtime, a *frame* is any row of numbers with a sequence number: a message, a codeword, or a stretch of
samples. Blocks with several inputs pair frames by that number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Array
from sparc_stream.errors import InputError

NUMERIC_KINDS = "biufc"  # NumPy's letters for bool, signed, unsigned, float and complex

# The keys of `meta` on which the runtime itself acts.
UNMIXED = "code"  # the fingerprint of a frame's code; frames of different codes never share a batch
BORN = "born"  # when the frame entered the graph, by `time.monotonic`, which a machine's processes share

_OVERHEAD_BYTES = 256  # an allowance for the Python objects that keep track of one frame


@dataclass(frozen=True, init=False, eq=False)
class Frames:
    """A batch of frames, which is what flows between blocks.

    Indexing a batch with a slice, a mask or a list of positions gives a batch of the selected frames.

    Args:
        data: A numeric array of shape (frames, length). A frame may have further axes.
        sequence: Each frame's sequence number, as integers of shape (frames,).
        meta: Further numeric arrays by name, which travel with the frames. Each array has one value or one
            row for each frame.

    Example:
        >>> frames = Frames([[1, 2], [3, 4]], sequence=[7, 8])
        >>> frames.with_data(frames.data * 10)[1:].data
        array([[30, 40]])
    """

    data: Array
    sequence: Array
    meta: Mapping[str, Array]

    def __init__(
        self, data: ArrayLike, sequence: ArrayLike, meta: Mapping[str, ArrayLike] | None = None
    ) -> None:
        rows = np.asarray(data)
        numbers = np.asarray(sequence)
        columns = {name: np.asarray(values) for name, values in (meta or {}).items()}
        if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
            raise InputError(
                f"sequence must be a list of integers, got {numbers.dtype} of shape {numbers.shape}"
            )
        _check_rows(rows, columns, len(numbers))
        # The class is frozen, so its fields cannot be assigned in the usual way.
        vars(self).update(data=rows, sequence=numbers.astype(np.int64, copy=False), meta=columns)

    def __len__(self) -> int:
        return len(self.sequence)

    def __getitem__(self, which: Any) -> Self:
        """The frames that a slice, a mask or a list of positions selects."""
        meta = {name: values[which] for name, values in self.meta.items()}
        return type(self)(self.data[which], self.sequence[which], meta)

    @property
    def _frame_bytes(self) -> int:
        """About how much memory one frame takes. The queues of this package measure their size with it."""
        array_bytes = sum(array.nbytes for array in (self.data, *self.meta.values()))
        return _OVERHEAD_BYTES + array_bytes // max(len(self), 1)

    def with_data(self, data: ArrayLike, **meta: ArrayLike) -> "Frames":
        """Make a batch with new data for the same frames. This is the usual way to make a block's output.

        Args:
            data: The new data, with a row for each frame.
            meta: Arrays to add to the frames' `meta`.

        Returns:
            A new batch, which keeps these frames' sequence numbers and `meta`.
        """
        rows = np.asarray(data)
        columns = {name: np.asarray(values) for name, values in meta.items()}
        _check_rows(rows, columns, len(self.sequence))
        return assemble(rows, self.sequence, {**self.meta, **columns})


def assemble(data: Array, sequence: Array, meta: Mapping[str, Array]) -> Frames:
    """Make `Frames` without the constructor's checks, from arrays that are known to fit together."""
    frames = object.__new__(Frames)
    vars(frames).update(data=data, sequence=sequence, meta=meta)
    return frames


def _check_rows(data: Array, meta: Mapping[str, Array], frames: int) -> None:
    if data.ndim < 2:
        raise InputError(f"data must have shape (frames, length), got {data.shape}")
    for name, array in [("data", data), *meta.items()]:
        if array.dtype.kind not in NUMERIC_KINDS:
            raise InputError(f"{name} must be numbers, got {array.dtype}")
        if array.shape[:1] != (frames,):
            raise InputError(f"{name} must have a row for each of {frames} frames, got shape {array.shape}")


Layout = tuple[tuple[str, np.dtype[Any], tuple[int, ...]], ...]


def layout(frames: Frames) -> Layout:
    """Each array's name, dtype, and shape without the axis of frames. The data comes first, with no name."""
    arrays = [("", frames.data), *frames.meta.items()]
    return tuple([(name, array.dtype, array.shape[1:]) for name, array in arrays])


def joinable(first: Frames, second: Frames) -> bool:
    """Whether the second batch may be appended to the first."""
    if layout(first) != layout(second):
        return False
    if UNMIXED in first.meta:
        return np.array_equal(first.meta[UNMIXED][-1], second.meta[UNMIXED][0])
    return True


def join(batches: Sequence[Frames]) -> Frames:
    """Concatenate batches of the same `layout` into one batch."""
    if len(batches) == 1:
        return batches[0]
    shapes = {batch.data.shape[1:] for batch in batches}
    if len(shapes) > 1:
        raise InputError(f"frames of different shapes do not make one batch, got {sorted(shapes)[:2]}")
    return Frames(
        np.concatenate([batch.data for batch in batches]),
        np.concatenate([batch.sequence for batch in batches]),
        {name: np.concatenate([batch.meta[name] for batch in batches]) for name in batches[0].meta},
    )
