"""Reads and writes GNU Radio's polymorphic types (PMTs), which make up its PDUs, tags and file headers.

A serialised PMT is a type byte, and then a big-endian value. `Cursor` reads PMTs, and `serialise_pmt` writes
them. Neither needs GNU Radio to be installed.

In Python, PMTs are None (nil), bool, str (symbol), int, float, complex, list (vector), tuple, NumPy arrays
(uniform vectors), and this module's `Unsigned`, `Pair` and `Dictionary`.
"""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparc_stream.errors import InputError

# Our own limits on what is read, which keep a hostile message from using up the stack or the memory.
MAX_DEPTH = 200
MAX_VALUES = 2**18  # in one message, not counting the elements of uniform vectors

MAX_SYMBOL = 1024  # the most bytes in a symbol that we write; GNU Radio refuses more

# The type bytes.
TRUE = 0x00
FALSE = 0x01
SYMBOL = 0x02
INT32 = 0x03
DOUBLE = 0x04
COMPLEX = 0x05
NIL = 0x06
PAIR = 0x07
VECTOR = 0x08
DICT = 0x09
UNIFORM = 0x0A
UINT64 = 0x0B
TUPLE = 0x0C
INT64 = 0x0D

# The element types of uniform vectors. A type's index in this list is its code on the wire.
_ELEMENTS = [
    np.dtype(name)
    for name in (">u1", ">i1", ">u2", ">i2", ">u4", ">i4", ">u8", ">i8", ">f4", ">f8", ">c8", ">c16")
]
# GNU Radio 3.8 wrote these elements at twice their size.
_WIDENED: dict[np.dtype[Any], np.dtype[Any]] = {
    np.dtype(">f4"): np.dtype(">f8"),
    np.dtype(">c8"): np.dtype(">c16"),
}
_CONSTANTS = {TRUE: True, FALSE: False, NIL: None}
_NUMBERS = {INT32: ">i", INT64: ">q", DOUBLE: ">d"}


class Unsigned(int):
    """A uint64, which GNU Radio keeps apart from other integers."""


@dataclass(frozen=True)
class Pair:
    """Two PMTs, which GNU Radio calls the `car` and the `cdr`."""

    first: Any
    rest: Any


@dataclass(frozen=True)
class Dictionary:
    """Keys and values in wire order, which is newest first. A key may be any PMT."""

    entries: list[tuple[Any, Any]]


class Cursor:
    """Reads a message's values one after another, checking each length before it allocates.

    GNU Radio 3.8 wrote the floats of uniform vectors as doubles, and nothing in the bytes says so.
    With `widened`, the cursor expects such doubles, and converts them back to floats.
    """

    def __init__(self, data: bytes | memoryview, widened: bool = False) -> None:
        self._data = memoryview(data)
        self._widened = widened
        self.position = 0  # the offset of the next byte to read
        self._values_read = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def take(self, size: int) -> memoryview:
        """Read the next `size` bytes. Raises InputError if the message has fewer left."""
        if size > self.remaining:
            raise InputError(
                f"the message is cut short: byte {self.position} needs {size} more, of {self.remaining}"
            )
        self.position += size
        return self._data[self.position - size : self.position]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """Read the next values, given their `layout` in the notation of `struct`."""
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        """Read one PMT. `depth` is the number of PMTs that enclose it."""
        self._values_read += 1
        if depth > MAX_DEPTH or self._values_read > MAX_VALUES:
            raise InputError(
                f"a message's PMTs may nest {MAX_DEPTH} deep and hold {MAX_VALUES} values at most"
            )
        kind = self.take(1)[0]
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.unpack(_NUMBERS[kind])[0]
        if kind == UINT64:
            return Unsigned(self.unpack(">Q")[0])
        if kind == COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind == SYMBOL:
            (length,) = self.unpack(">H")
            return str(self.take(length), "utf-8", "surrogateescape")
        if kind == PAIR:
            return Pair(self.value(depth + 1), self.value(depth + 1))
        if kind in (VECTOR, TUPLE):
            (count,) = self.unpack(">I")
            items = [self.value(depth + 1) for _ in range(count)]
            return items if kind == VECTOR else tuple(items)
        if kind == DICT:
            return self._dictionary(depth)
        if kind == UNIFORM:
            return self.uniform_vector()
        raise InputError(f"byte {self.position - 1} is {kind:#04x}, which starts no PMT")

    def _dictionary(self, depth: int) -> Dictionary:
        """Read a dictionary whose first DICT byte has been read.

        To GNU Radio a dictionary is a linked list of pairs. Each entry follows a DICT or PAIR byte, and a NIL
        byte follows the last entry. So two kinds of dictionary never reach this method: `value` reads a
        dictionary that starts with PAIR as nested `Pair`s, and an empty dictionary, which is just NIL, as
        None.
        """
        entries = []
        marker = DICT  # the caller has read the first marker
        while marker != NIL:
            entry = None
            if marker in (DICT, PAIR):
                entry = self.value(depth + 1)
            if not isinstance(entry, Pair):
                raise InputError(
                    f"the PMT dictionary before byte {self.position} has an entry that is not a pair"
                )
            entries.append((entry.first, entry.rest))
            marker = self.take(1)[0]
        return Dictionary(entries)

    def uniform_vector(self, ends_message: bool = False) -> Any:
        """Read a uniform vector whose type byte has been read, and return it as a little-endian array.

        Pass `ends_message` if nothing follows the vector, as in a PDU. The number of bytes that remain then
        shows whether its floats were widened, and overrules the cursor's own setting.
        """
        code, count, padding_bytes = self.unpack(">BIB")
        if code >= len(_ELEMENTS):
            raise InputError(f"a uniform vector has the unknown element type {code:#04x}")
        self.take(padding_bytes)
        element = _ELEMENTS[code]
        widened = self._widened
        if ends_message:
            widened = self.remaining == 2 * count * element.itemsize
        stored = _WIDENED.get(element, element) if widened else element
        vector = np.frombuffer(self.take(count * stored.itemsize), stored)
        with np.errstate(over="ignore", invalid="ignore"):  # a double that is too large becomes infinite
            return vector.astype(element.newbyteorder("<"))  # the byte order of the package's sample types

    def expect_end(self) -> None:
        if self.remaining:
            raise InputError(f"{self.remaining} bytes follow the end of the PMT")


def serialise_pmt(value: Any) -> bytes:
    """Write one PMT. Raises InputError for a value that GNU Radio cannot read. Integers must fit 64 bits."""
    match value:
        case None:
            return bytes([NIL])
        case bool():
            return bytes([TRUE if value else FALSE])
        case Unsigned():
            return struct.pack(">BQ", UINT64, value)
        case int() if -(2**31) <= value < 2**31:
            return struct.pack(">Bi", INT32, value)
        case int():
            return struct.pack(">Bq", INT64, value)
        case float():
            return struct.pack(">Bd", DOUBLE, value)
        case complex():
            return struct.pack(">Bdd", COMPLEX, value.real, value.imag)
        case str():
            text = value.encode("utf-8", "surrogateescape")
            if len(text) <= MAX_SYMBOL:
                return struct.pack(">BH", SYMBOL, len(text)) + text
        case Pair(first, rest):
            return bytes([PAIR]) + serialise_pmt(first) + serialise_pmt(rest)
        case Dictionary(entries):
            return b"".join(bytes([DICT]) + serialise_pmt(Pair(*entry)) for entry in entries) + bytes([NIL])
        case tuple() if len(value) == 0:
            pass  # GNU Radio would abort on an empty tuple, so it is refused below
        case list() | tuple():
            kind = VECTOR if isinstance(value, list) else TUPLE
            return struct.pack(">BI", kind, len(value)) + b"".join(map(serialise_pmt, value))
        case np.ndarray():
            element = value.dtype.newbyteorder(">")
            if element in _ELEMENTS:
                padding = b"\0"  # GNU Radio also writes one byte of padding
                head = struct.pack(">BBIB", UNIFORM, _ELEMENTS.index(element), value.size, len(padding))
                return head + padding + value.astype(element).tobytes()
    raise InputError(f"GNU Radio cannot read {value!r:.60} as a PMT")
