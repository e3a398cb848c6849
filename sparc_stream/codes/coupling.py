"""Spatial coupling: the band of blocks that lets a decoding wave travel along a code.

`Coupling` holds the parameters. The functions give the band's geometry, for building the matrix and for state
evolution. They take None for an uncoupled code, whose matrix is a single block. The *seed* is here the first
row block, and has nothing to do with random numbers.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.base.checks import positive_number, real_number, whole_number
from sparc_stream.errors import InputError

MAX_BLOCKS = 1024


@dataclass(frozen=True)
class Coupling:
    """Spatial coupling, which raises a long code's threshold towards capacity.

    The matrix becomes a band of blocks, with L_c + 1 row blocks and L_c column blocks. The entries of block
    (r, c) have a relative variance of 1 for r - w_b ≤ c ≤ r, J for r < c ≤ r + w_f, and 0 elsewhere. The
    first sections decode first and help their neighbours, so a wave of decoding travels along the code.

    Args:
        blocks: L_c, the number of column blocks.
        backward: w_b, the width of the band below the diagonal, in blocks.
        forward: w_f, the width of the band above the diagonal, in blocks.
        strength: √J, the relative amplitude of the blocks above the diagonal.
        seed_size: β_seed, the relative size of the first row block, which starts the wave. That block has
            β_seed·M/L_c of the codeword's M samples, and the other row blocks share the rest equally.

    Example:
        >>> Coupling.parse("16,5,2,0.3,1.25")
        Coupling(blocks=16, backward=5, forward=2, strength=0.3, seed_size=1.25)
    """

    blocks: int
    backward: int
    forward: int
    strength: float
    seed_size: float

    def __post_init__(self) -> None:
        blocks = whole_number("coupling: L_c", self.blocks, 2, MAX_BLOCKS)
        checked = {
            "blocks": blocks,
            "backward": whole_number(f"coupling: with L_c = {blocks}, w_b", self.backward, 1, blocks),
            "forward": whole_number(f"coupling: with L_c = {blocks}, w_f", self.forward, 0, blocks - 1),
            "strength": real_number("coupling: sqrt_J", self.strength, 0, 10),
            "seed_size": positive_number("coupling: beta_seed", self.seed_size),
        }
        if self.seed_size >= blocks:
            raise InputError(
                f"coupling: beta_seed must be below L_c = {blocks}, or the seed takes every row, "
                f"got {self.seed_size}; try 1.1"
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)  # the dataclass is frozen

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a coupling as `--coupling` does.

        Args:
            text: `L_c,w_b,w_f,sqrt_J,beta_seed`.

        Returns:
            The coupling.
        """
        try:
            blocks, backward, forward, strength, seed_size = text.split(",")
            values = int(blocks), int(backward), int(forward), float(strength), float(seed_size)
        except ValueError:
            raise InputError(
                f"a coupling is L_c,w_b,w_f,sqrt_J,beta_seed, of which the first three are whole numbers, "
                f"got {text!r}; try 16,2,2,0.3,1.1"
            ) from None
        return cls(*values)

    def __str__(self) -> str:
        return f"{self.blocks},{self.backward},{self.forward},{self.strength},{self.seed_size}"


def as_coupling(value: Coupling | str | None) -> Coupling | None:
    """Accept a coupling or its text."""
    if value is None or isinstance(value, Coupling):
        return value
    if isinstance(value, str):
        return Coupling.parse(value)
    raise InputError(f"coupling must be a Coupling or text such as '16,2,2,0.3,1.1', got {value!r}")


def strengths(coupling: Coupling | None) -> Doubles:
    """Each block's amplitude before its row block is scaled, as (row blocks, column blocks)."""
    if coupling is None:
        return np.ones((1, 1))
    above_diagonal = np.arange(coupling.blocks) - np.arange(coupling.blocks + 1)[:, None]  # c - r
    amplitudes = np.zeros(above_diagonal.shape)
    amplitudes[(-coupling.backward <= above_diagonal) & (above_diagonal <= 0)] = 1
    amplitudes[(above_diagonal > 0) & (above_diagonal <= coupling.forward)] = coupling.strength
    return amplitudes


def row_shares(coupling: Coupling | None) -> Doubles:
    """The fraction of the rows in each row block."""
    if coupling is None:
        return np.ones(1)
    seed_share = coupling.seed_size / coupling.blocks
    other_share = (1 - seed_share) / coupling.blocks
    return np.array([seed_share] + [other_share] * coupling.blocks)


def row_edges(coupling: Coupling | None, length: int) -> Array:
    """The first row of each row block, followed by `length`, which is the number of rows in the matrix."""
    if coupling is None:
        return np.array([0, length])
    seed_rows = int(coupling.seed_size * length / coupling.blocks + 0.5)
    ends = seed_rows + np.arange(coupling.blocks + 1) * (length - seed_rows) // coupling.blocks
    return np.append(0, ends)
