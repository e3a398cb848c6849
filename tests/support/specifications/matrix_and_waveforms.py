"""The coding matrix and the waveforms, built from the text of the manual, with none of the product's code."""

import math
import struct
import zlib
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from benchmarks.baseline import Operator
from tests.support.specifications.outer_codes import SpecifiedOuter

ROWS, SIGNS, SLOTS, DITHER, GAUSSIAN, MASKS, ROW_SIGNS = range(7)


def splitmix(state, k):
    z = (state + (k + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


class Specified:
    def __init__(self, code):
        self.code, coupling = code, code.coupling
        blocks, size, length = code.column_blocks, code.section_size, code.length
        gaussian, q = code.operator == "gaussian", size * (2 if code.signed else 1)
        per_block, layered = code.sections // blocks, code.outer and not coupling and not gaussian
        if code.outer:
            needed = code.sections + math.ceil(16 / math.log2(q)) + sum(part.checks for part in code.outer)
            layer = 2 ** math.ceil(math.log2(max(length, 256, 16 * size)))
            blocks = math.ceil(needed * size / layer) if layered else blocks
            per_block = 16 * math.ceil(math.ceil(needed / blocks) / 16)
            self.outer = SpecifiedOuter(code, q, blocks * per_block // 16, self.word)
        columns, sections = 16 * math.ceil(per_block / 16) * size, blocks * per_block
        self.masks = np.array([self.halfword(MASKS, *divmod(k, per_block)) % q for k in range(sections)])

        strength, edges = np.ones((1, blocks)), [0, length]
        if coupling:
            strength = np.zeros((blocks + 1, blocks))
            for r in range(blocks + 1):
                strength[r, max(0, r - coupling.backward) : r + 1] = 1
                strength[r, r + 1 : r + 1 + coupling.forward] = coupling.strength
            seed_rows = math.floor(coupling.seed_size * length / blocks + 0.5)
            edges = [0] + [seed_rows + k * (length - seed_rows) // blocks for k in range(blocks + 1)]
        self.row_blocks = [slice(*pair) for pair in pairwise(edges)]
        by_row = np.repeat(strength, np.diff(edges), axis=0)

        power = code.power or [1]
        steps = [math.floor(256 * math.sqrt(p / max(power)) + 0.5) for p in power]
        levels = [steps[k * len(steps) // sections] // math.gcd(*steps) for k in range(sections)]
        levels = [level * (not code.outer or k not in self.outer.unused) for k, level in enumerate(levels)]

        rows = [np.flatnonzero(by_row[:, c]) for c in range(blocks)]
        n = 2 ** math.ceil(math.log2(max(columns, 256, *map(len, rows))))
        least = max(32 * math.ceil(max(map(len, rows)) / 16), 256)
        fits = [(k, m) for k, m in [(5, n // 8), (3, n // 4), (7, n // 8)] if k * m >= columns and m >= least]
        count, n = (1, layer) if layered else fits[0] if fits else (1, n)
        slots = self.sample(SLOTS, 0, count * n // 16, columns // 16)
        slots = slots if size <= 16 else sorted(slots)
        entries = self.gaussian_entries() if gaussian else [1]
        integers = np.zeros((length, sections * size))
        for c in range(blocks):
            picks = self.sample(ROWS, 0 if layered else c, n, len(rows[c]))
            flips = [
                [self.halfword(ROW_SIGNS, c * count + t, i) for i in range(len(picks))] for t in range(count)
            ]
            for k in range(per_block):
                for b in range(size):
                    entry = b ^ int(self.masks[c * per_block + k])
                    v = k // 16 * size + entry % size
                    if gaussian:
                        part = c * columns + 16 * v + k % 16
                        column = [entries[self.halfword(GAUSSIAN, part, i)] for i in range(len(picks))]
                    else:
                        j, negated = 16 * slots[v] + k % 16, self.halfword(SIGNS, c, v) >> k % 16 & 1
                        pairs = zip(picks, flips[j // n], strict=True)
                        column = [(-1) ** ((i & j % n).bit_count() + negated + flip) for i, flip in pairs]
                    integers[rows[c], (c * per_block + k) * size + b] = np.multiply(
                        column, (-1) ** (entry // size)
                    )

        unit = max(levels) * (32 if gaussian else 1)
        weights = np.repeat(np.repeat(by_row, per_block, axis=1) * levels, size, axis=1)
        squares = weights**2 * np.mean(np.square(entries))
        scale = 1 / np.sqrt(squares.sum(axis=1) / size + 1.25 * unit**2)
        dither = np.array([self.halfword(DITHER, 0, i) % 4 - 1.5 for i in range(length)]) * unit
        self.matrix = scale[:, None] * weights * integers
        self.squares = scale[:, None] ** 2 * squares
        self.dither, self.blur = scale * dither, 0.5 * (scale * unit) ** 2

        self.boundary = -self.dither
        for i in range(length):
            if unit == 1 and set(by_row[i]) <= {0, 1}:
                terms = int(np.repeat(by_row[i], per_block) @ levels)
                lowest_positive = min(
                    total for total in range(-terms - 4, terms + 5, 2) if total + dither[i] > 0
                )
                self.boundary[i] = scale[i] * (lowest_positive - 1)

    def word(self, stream, part, k):
        return splitmix(splitmix(splitmix(self.code.seed, stream), part), k)

    def halfword(self, stream, part, k):
        return self.word(stream, part, k // 4) >> 16 * (k % 4) & 0xFFFF

    def sample(self, stream, part, population, count):
        return sorted(range(population), key=lambda k: self.word(stream, part, k))[:count]

    @staticmethod
    def gaussian_entries():
        return [
            max(-127, min(127, round(32 * NormalDist().inv_cdf((h + 0.5) / 65536)))) for h in range(65536)
        ]

    def encode(self, symbols):
        if self.code.outer:
            symbols = self.outer.entries(symbols ^ self.masks[self.outer.information]) ^ self.masks
        negated, columns = np.divmod(symbols, self.code.section_size)
        chosen = np.arange(len(symbols)) * self.code.section_size + columns
        return self.matrix[:, chosen] @ (-1) ** negated + self.dither

    def operator(self, binary):
        return Operator(
            times=lambda x: self.matrix @ x,
            transposed_times=lambda s: s @ self.matrix,
            squares=lambda v: self.squares @ v,
            transposed_squares=lambda v: v @ self.squares,
            offset=-self.boundary if binary else self.dither,
            blur=self.blur,
            row_blocks=self.row_blocks,
        )


def specified_frame(code, codeword, waveform):
    """A frame of `pilots` or `ofdm` and 300 items of its lead-in, from docs/waveforms.md, at unit power."""
    reals = [*(vars(code.coupling).values() if code.coupling else ()), *(code.power or ())]
    sizes = code.sections, code.section_size, code.length, code.seed, code.operator == "gaussian"
    more = [1] if code.signed else []
    for part in code.outer or ():
        more += [part.checks, *np.ravel(sorted(part.degrees)), *(part.links or ())]
    fingerprint = zlib.crc32(struct.pack(f"<5Q{len(reals)}d{len(more)}Q", *sizes, *reals, *more))

    def word(part, k):
        return splitmix(splitmix(splitmix(fingerprint * (part == 3), 10), part), k)

    def known(part, count):
        halves = [word(part, k // 4) >> 16 * (k % 4) for k in range(2 * count)]
        return np.array([1.0 if half % 2 else -1.0 for half in halves]).view(complex)

    values = [complex(*pair) for pair in np.append(codeword, [1] * (code.length % 2)).reshape(-1, 2)]
    n = len(values)
    units = max([k for k in (2, 4, 8) if 3000 * k <= n and k * code.rate <= 1], default=1)
    carriers = [k for k in range(-104, 105) if k]
    if waveform == "pilots":
        head = [sign.real * chip for sign in known(2, 9 * units) for chip in known(1, 16)]
        is_pilot = [True, *[False] * 12] * math.ceil(n / 12) + [True]
    else:
        comb = iter(known(0, 52 * units))
        head = [2 * next(comb) if k % 4 == 2 else 0 for _ in range(units) for k in carriers]
        symbols = max(math.ceil(n / 197), math.ceil((n + 64) / 208))
        count = math.floor(208 - n / symbols)
        cells = [
            {(256 * i + 159 * s % 256) * 208 // (256 * count) for i in range(count)} for s in range(symbols)
        ]
        is_pilot = [cell in pilots for pilots in cells for cell in range(208)]
    body, is_pilot = np.zeros(len(is_pilot), complex), np.array(is_pilot)
    body[is_pilot] = known(3, is_pilot.sum())
    places = np.flatnonzero(~is_pilot)
    body[places[sorted(range(len(places)), key=lambda k: word(4, k))[:n]]] = values
    if waveform == "pilots":
        return np.append(head, body), np.array(known(5, 300))
    tones = np.exp(2j * np.pi * np.outer(carriers, range(-20, 256)) / 256) / math.sqrt(208)
    frame, lead_in = (
        np.reshape(cells, (-1, 208)) @ tones for cells in (np.append(head, body), known(5, 416))
    )
    return frame.ravel(), lead_in.ravel()[:300]
