"""`SparcCode`, the public class for a sparse superposition code, with its encoder.

The parameters and their rules are in parameters.py. The code's *construction* holds the tables that follow
from the parameters: a `Construction` for a superposition, or a `DirectConstruction` for the direct operator.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Floats, frame_array, require
from sparc_stream.codes.construction import Construction
from sparc_stream.codes.direct import DirectConstruction
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError


class SparcCode(CodeParameters):
    """A sparse superposition code.

    Its random matrix has L sections of B columns. A message chooses one column from each section, and the
    codeword is the sum of those columns, scaled to unit power. The matrix depends only on these arguments,
    so two ends of a link that agree on them agree on the code.

    Args:
        sections: L, the number of symbols in a message.
        section_size: B, the number of columns in a section: a power of two from 2 to 4096.
        rate: R, in information bits per channel use. A channel use is one real sample.
        seed: The seed of the matrix.
        operator: "hadamard" (fast); "gaussian" (dense, for small codes); or "direct", which gives each
            section samples of its own. A direct code sends ±1, and with an outer code suits binary channels.
        coupling: The spatial coupling, as a `Coupling` or its text; None for an uncoupled code.
        power: A power allocation, as linear relative powers. The sections are divided, in order, into as
            many equal runs as there are powers. None gives all sections the same power.
        signed: Whether a section sends its column times ±1, and so has q = 2B symbols in place of B.
        outer: An LDPC code over the sections: a number of parity checks, or a list of `OuterPart`. Its
            parity sections are sent besides the L of the message, and do not count towards the rate.

    Attributes:
        length: M, the number of samples in a codeword: L·log2(q)/R, rounded.

    Example:
        >>> code = SparcCode(sections=4, section_size=16, rate=0.5, seed=1)
        >>> code.message_bits, code.encode([[3, 0, 15, 7]]).shape
        (16, (1, 32))
    """

    def _check(self) -> None:
        super()._check()
        _ = self._construction  # checks the limits on size; the tables are drawn on first use

    @functools.cached_property
    def _construction(self) -> Construction | DirectConstruction:
        return DirectConstruction(self) if self.operator == "direct" else Construction(self)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the tables out of a pickle. They are large, and can be drawn again from the seed."""
        return {name: value for name, value in vars(self).items() if name != "_construction"}

    def encode(self, symbols: ArrayLike) -> Floats:
        """Turn messages into codewords.

        Args:
            symbols: Integers from 0 to q - 1, of shape (frames, L), or (L,) for one frame.

        Returns:
            Float32 samples of unit mean power, of shape (frames, M) or (M,).
        """
        symbols = frame_array("symbols", symbols, self.sections)
        if symbols.dtype.kind == "f":
            raise InputError(f"symbols must be integers, got {symbols.dtype}")
        valid = (symbols >= 0) & (symbols < self.alphabet)
        require("symbols", symbols, valid, f"from 0 to {self.alphabet - 1}")
        messages = np.array(symbols, np.int32, order="C", ndmin=2)
        codewords = np.empty((len(messages), self.length), np.float32)
        self._construction.encode(messages, codewords)
        return codewords if symbols.ndim == 2 else codewords[0]


def valid_code(code: object) -> SparcCode:
    """Return `code` if it is a `SparcCode`, and otherwise raise `InputError`."""
    if not isinstance(code, SparcCode):
        raise InputError(f"code must be a SparcCode, got {code!r}")
    return code
