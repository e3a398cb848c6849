"""Between a message's symbols and the *entries* that the sections send.

Section k carries the symbol at `places[k]`, as the entry symbol XOR `masks[k]`. A place of -1 is for a
section that carries none: it holds the outer code's parity or checksum, or only fills up its group of 16.
"""

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.compiler.jit import routine, unsigned


@routine
def to_entries(symbols: Array, places: Array, masks: Array, entries: Array) -> None:
    """A section that carries no symbol gets 0."""
    for k in range(places.size):
        entries[k] = symbols[unsigned(places[k])] ^ masks[k] if places[k] >= 0 else 0


@routine
def to_symbols(entries: Array, places: Array, masks: Array, symbols: Array) -> None:
    for k in range(places.size):
        if places[k] >= 0:
            symbols[unsigned(places[k])] = entries[k] ^ masks[k]
