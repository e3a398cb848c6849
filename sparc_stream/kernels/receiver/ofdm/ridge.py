"""Ridge regression from its normal equations, (G + diag(ridges))·a = b, in single precision.

Cholesky's elimination turns the table [G + diag(ridges) | b | I] into [Lᴴ | z | L⁻¹], a row at a time.
Then a = L⁻ᴴ·z, and the diagonal of the inverse is the energy in each column of L⁻¹.

Here L·Lᴴ = G + diag(ridges), and z = L⁻¹·b. echoes.py fills an `empty_table` and calls `solve`.

The table is flat, with `row_length` entries in each row. With n unknowns, G is in columns 0 to n - 1, b is in
column n, and I starts at column n + 1. A vector operation covers `LANES` = 16 columns.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.compiler.jit import array_routine, fast_formula, fast_routine
from sparc_stream.kernels.compiler.views import complex_view
from sparc_stream.kernels.receiver.arithmetic import (
    add_rows,
    aligned,
    complex_zeros,
    fill,
    power,
    whole_vectors,
    zeros,
)
from sparc_stream.kernels.simd.vector import LANES


@fast_formula
def row_length(unknowns: int) -> int:
    """The length of the table's rows, with room to read a whole vector from anywhere in a row."""
    return whole_vectors(2 * unknowns + 1 + LANES)


@array_routine
def empty_table(unknowns: int) -> Array:
    """A flat table of zeros, into whose rows the caller writes G and then b. G's upper triangle is enough."""
    table = aligned(2 * unknowns * row_length(unknowns))
    fill(table, 0.0)
    return complex_view(table)


@fast_routine
def _eliminate(table: Array, unknowns: int, j: int, ridge: float, weights: Array) -> None:
    """Turn row j into its final form, as a weighted sum of itself and the rows above."""
    length = row_length(unknowns)
    row = table[j * length :]
    row[j] += ridge
    row[unknowns + 1 + j] = 1
    pivot = np.float64(row[j].real)
    for i in range(j):
        pivot -= power(table[i * length + j])
    scale = np.float32(1 / math.sqrt(max(pivot, ridge)))
    for i in range(j):
        above = table[i * length + j]
        weights[i] = complex(-scale * above.real, scale * above.imag)
    weights[j] = scale
    first = j // LANES * LANES  # the start of the diagonal's vector; the columns before it are not needed
    stop = whole_vectors(unknowns + 2 + j)  # the rest of the row is still 0
    add_rows(table[first:], length, weights[: j + 1], row[first:stop])


@array_routine
def solve(table: Array, ridges: Doubles) -> tuple[Array, float]:
    """The solution a, and the fit's degrees of freedom: the trace of (G + diag(ridges))⁻¹·G."""
    unknowns = ridges.size
    length = row_length(unknowns)
    weights = complex_zeros(unknowns)
    inverse_diagonal = zeros(unknowns)
    for j in range(unknowns):
        _eliminate(table, unknowns, j, ridges[j], weights)
        inverse_row = table[j * length + unknowns + 1 :]
        for k in range(j + 1):
            inverse_diagonal[k] += power(inverse_row[k])

    # The rows of L⁻¹, summed under the weights z*, give the conjugate of a.
    for j in range(unknowns):
        weights[j] = table[j * length + unknowns].conjugate()
    solution = complex_zeros(whole_vectors(unknowns))
    add_rows(table[unknowns + 1 :], length, weights, solution)
    freedom = 0.0
    for j in range(unknowns):
        solution[j] = solution[j].conjugate()
        freedom += 1 - ridges[j] * inverse_diagonal[j]
    return solution, freedom
