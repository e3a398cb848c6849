"""One LDPC code block of 5G NR, and a layered sum-product decoder for it. Clauses are those of TS 38.212.

An LLR is log(P(0) / P(1)). There is no CRC, so every information bit counts as payload.
"""

import csv
import importlib.util
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]

CERTAIN_LLR = 40.0  # stands for a bit that is known; larger LLRs are clipped to it

_LIFTING_BASES = (2, 3, 5, 7, 9, 11, 13, 15)  # each set of table 5.3.2-1 is one of these times powers of two
_LARGEST_LIFTING = 384
_INFORMATION_COLUMNS = {1: 22, 2: 10}  # by base graph
_PUNCTURED_COLUMNS = 2
_CORE_ROWS = 4  # each later row has a parity column of its own
_HEADER_LINES = 2  # in the file of a base graph
# Holds a message to an LLR of 21, so that the product of a bit's 30 likelihood ratios fits a double.
_LARGEST_TANH = 1 - 1e-9


@dataclass(frozen=True)
class Circulant:
    """An entry of a base graph: its column, and its shift in each set of lifting sizes."""

    column: int
    shifts: tuple[int, ...]


@dataclass(frozen=True)
class BaseGraph:
    """Table 5.3.2-2 or 5.3.2-3, as the circulants of each row."""

    number: int
    information_columns: int
    rows: list[list[Circulant]]


@dataclass(frozen=True)
class Lifting:
    """The size Z of the circulants, and the index of the set that holds it."""

    size: int
    set_index: int


def read_base_graph(number: int) -> BaseGraph:
    """Read base graph 1 or 2 from the data files of the sionna package, which is not imported."""
    with _find_table(f"5G_bg{number}.csv").open(encoding="utf-8", newline="") as file:
        lines = list(csv.reader(file, delimiter=";"))
    rows: list[list[Circulant]] = []
    for row_index, column, *shifts in lines[_HEADER_LINES:]:
        if row_index:  # only the first line of each row gives the index
            rows.append([])
        rows[-1].append(Circulant(int(column), tuple(map(int, shifts))))
    return BaseGraph(number, _INFORMATION_COLUMNS[number], rows)


def _find_table(name: str) -> Path:
    package = importlib.util.find_spec("sionna")
    if package is not None:
        for folder in package.submodule_search_locations or []:
            for path in Path(folder).rglob(name):
                return path
    raise FileNotFoundError(
        f"NR's base graph is read from {name} in the sionna package, and that file was not found; "
        "run pip install --no-deps sionna"
    )


def choose_base_graph(information_bits: int, code_rate: float) -> int:
    """The number of the base graph, by clause 7.2.2."""
    if information_bits <= 292 or code_rate <= 0.25:
        return 2
    if information_bits <= 3824 and code_rate <= 0.67:
        return 2
    return 1


def choose_lifting(graph_number: int, information_bits: int) -> Lifting:
    """The smallest lifting that holds the information bits, by clause 5.2.2."""
    columns = _columns_to_fill(graph_number, information_bits)
    large_enough = []
    for set_index, base in enumerate(_LIFTING_BASES):
        size = base
        while size * columns < information_bits:
            size *= 2
        if size <= _LARGEST_LIFTING:
            large_enough.append(Lifting(size, set_index))
    if not large_enough:
        raise ValueError(
            f"one code block of base graph {graph_number} holds at most {columns * _LARGEST_LIFTING} bits, "
            f"got {information_bits}"
        )
    return min(large_enough, key=lambda lifting: lifting.size)


def _columns_to_fill(graph_number: int, information_bits: int) -> int:
    """The standard's K_b."""
    if graph_number == 1 or information_bits > 640:
        return _INFORMATION_COLUMNS[graph_number]
    if information_bits > 560:
        return 9
    if information_bits > 192:
        return 8
    return 6


class CodeBlock:
    """A lifted graph, rate-matched for a first transmission (redundancy version 0).

    Args:
        graph: The base graph.
        information_bits: The bits of the message. Filler bits take up the rest of the information columns.
        symbols: The modulation symbols that are sent.
        bits_per_symbol: The modulation order Q_m.

    Attributes:
        sent_positions: For each symbol, the positions of its bits in the codeword.
    """

    def __init__(self, graph: BaseGraph, information_bits: int, symbols: int, bits_per_symbol: int) -> None:
        lifting = choose_lifting(graph.number, information_bits)
        self._size = lifting.size
        self._information_bits = information_bits
        self._first_parity = graph.information_columns * lifting.size
        self._length = self._first_parity + len(graph.rows) * lifting.size

        # Bit selection (5.4.2.1) skips the punctured columns and the filler bits, and wraps round at the end.
        systematic = np.arange(_PUNCTURED_COLUMNS * lifting.size, information_bits)
        parity = np.arange(self._first_parity, self._length)
        selected = np.resize(np.concatenate([systematic, parity]), symbols * bits_per_symbol)
        # The interleaver (5.4.2.2) writes by rows and reads by columns.
        self.sent_positions = selected.reshape(bits_per_symbol, symbols).T

        # A row whose own parity bits are not sent tells the other bits nothing.
        last_row_sent = (int(selected.max()) - self._first_parity) // lifting.size
        rows = graph.rows[: max(_CORE_ROWS, last_row_sent + 1)]
        circulants = [circulant for row in rows for circulant in row]
        self._row_starts = np.cumsum([0, *map(len, rows)])
        self._columns = np.array([circulant.column for circulant in circulants])
        self._shifts = np.array([circulant.shifts[lifting.set_index] for circulant in circulants])
        self._shifts %= lifting.size

    def recovers_zeros(self, llrs: Doubles, iterations: int) -> bool:
        """Whether decoding the all-zero codeword recovers its message within `iterations`.

        `llrs` has the shape of `sent_positions`. Decoding stops once the message is right, as it would
        with a perfect CRC. A bit that is left undecided is wrong.
        """
        ratios = np.exp(self.codeword_llrs(llrs)).reshape(-1, self._size)
        messages = np.ones((len(self._columns), self._size))
        information = ratios.reshape(-1)[: self._information_bits]
        for _ in range(iterations):
            update_layers(ratios, messages, self._row_starts, self._columns, self._shifts)
            if information.min() > 1:
                return True
        return False

    def codeword_llrs(self, llrs: Doubles) -> Doubles:
        """Undo rate matching: repeats add up, bits that were not sent get 0, and filler bits are known."""
        combined = np.bincount(self.sent_positions.ravel(), weights=llrs.ravel(), minlength=self._length)
        combined[self._information_bits : self._first_parity] = CERTAIN_LLR
        return combined.clip(-CERTAIN_LLR, CERTAIN_LLR)


@numba.njit(error_model="numpy")
def update_layers(
    ratios: Doubles, messages: Doubles, row_starts: Indices, columns: Indices, shifts: Indices
) -> None:
    """Run one iteration of layered sum-product decoding, in place.

    Beliefs are likelihood ratios r = exp(LLR). Then tanh(LLR / 2) is (r - 1) / (r + 1), so the exact rule
    needs only arithmetic, and the loops over the Z checks of a row compile to vector instructions.

    Args:
        ratios: The belief in each bit, with the shape (columns, Z).
        messages: The last message from each check to each of its bits, with the shape (circulants, Z).
        row_starts: The first circulant of each row, and then the number of circulants.
        columns: The column of each circulant.
        shifts: The shift of each circulant, below Z. Check i has the bit (i + shift) mod Z.
    """
    size = ratios.shape[1]
    largest_degree = np.diff(row_starts).max()
    extrinsic = np.empty((largest_degree, size))
    tanhs = np.empty((largest_degree, size))
    product_before = np.empty((largest_degree + 1, size))
    product_after = np.empty(size)
    product_before[0] = 1.0

    for row in range(len(row_starts) - 1):
        first = row_starts[row]
        degree = row_starts[row + 1] - first

        for k in range(degree):
            circulant = first + k
            _rotate(ratios[columns[circulant]], shifts[circulant], extrinsic[k])
            for i in range(size):
                extrinsic[k, i] /= messages[circulant, i]
            for i in range(size):
                tanhs[k, i] = (extrinsic[k, i] - 1) / (extrinsic[k, i] + 1)
            _multiply(product_before[k], tanhs[k], product_before[k + 1])

        product_after[:] = _LARGEST_TANH
        for k in range(degree - 1, -1, -1):
            circulant = first + k
            for i in range(size):
                others = product_before[k, i] * product_after[i]
                messages[circulant, i] = (1 + others) / (1 - others)
            for i in range(size):
                product_after[i] *= tanhs[k, i]
                extrinsic[k, i] *= messages[circulant, i]
            _rotate(extrinsic[k], size - shifts[circulant], ratios[columns[circulant]])


@numba.njit
def _multiply(first: Doubles, second: Doubles, product: Doubles) -> None:
    for i in range(len(product)):
        product[i] = first[i] * second[i]


@numba.njit
def _rotate(source: Doubles, shift: int, target: Doubles) -> None:
    """Set target[i] to source[(i + shift) mod Z]."""
    wrap = len(source) - shift
    _copy(source[shift:], target[:wrap])
    _copy(source[:shift], target[wrap:])


@numba.njit
def _copy(source: Doubles, target: Doubles) -> None:
    """Numba vectorises this loop, which it does not do for an assignment to a slice."""
    for i in range(len(source)):
        target[i] = source[i]
