"""Converts between a message's symbols and the *entries* that the sections send.

A section's entry is the number of the column that it sends, plus B if a signed section negates that column.
Section k carries the message's symbol number `places[k]`, and its entry is that symbol XOR `masks[k]`. A
place of -1 marks a section that carries no symbol: the section holds the outer code's parity or checksum, or
only pads its group of 16.
"""

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.compiler.jit import routine, unsigned


@routine
def to_entries(symbols: Array, places: Array, masks: Array, entries: Array) -> None:
    """Write each section's entry. A section that carries no symbol gets 0."""
    for k in range(places.size):
        entries[k] = symbols[unsigned(places[k])] ^ masks[k] if places[k] >= 0 else 0


@routine
def to_symbols(entries: Array, places: Array, masks: Array, symbols: Array) -> None:
    for k in range(places.size):
        if places[k] >= 0:
            symbols[unsigned(places[k])] = entries[k] ^ masks[k]
