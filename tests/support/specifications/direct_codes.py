"""A direct code, built from the text of docs/direct-codes.md, with none of the product's code."""

import math

import numpy as np

from tests.support.specifications.matrix_and_waveforms import MASKS, ROW_SIGNS, SLOTS, Specified
from tests.support.specifications.outer_codes import SpecifiedOuter


class SpecifiedDirect(Specified):
    def __init__(self, code):
        self.code = code
        size = code.section_size
        self.q = 2 * size if code.signed else size
        sent = code.sections
        if code.outer:
            sent += math.ceil(16 / math.log2(self.q)) + sum(part.checks for part in code.outer)
        self.groups = math.ceil(sent / 16)
        self.outer = SpecifiedOuter(code, self.q, self.groups, self.word) if code.outer else None
        unused = self.outer.unused if self.outer else range(sent, 16 * self.groups)
        used = [k for k in range(16 * self.groups) if k not in unused]
        longer = used[sent - code.length % sent :]
        self.counts = {k: code.length // sent + (k in longer) for k in used}

        first = [0] * code.signed + [2**bit for bit in range(int(math.log2(size)))]
        self.rows = first + sorted(set(range(size)) - set(first), reverse=True)

    def value(self, entry, j):
        size = self.code.section_size
        hadamard = (-1) ** (self.rows[j % size] & entry % size).bit_count()
        return -hadamard if entry >= size else hadamard

    def encode(self, symbols):
        carriers = self.outer.information if self.outer else range(len(symbols))
        masks = [self.halfword(MASKS, 0, k) % self.q for k in carriers]
        entries = symbols ^ masks
        if self.outer:
            entries = self.outer.entries(entries)
        most = max(self.counts.values())
        samples = []
        for run in self.sample(SLOTS, 0, self.groups * most, self.groups * most):
            group, j = divmod(run, most)
            having = [k for k in range(16 * group, 16 * group + 16) if j < self.counts.get(k, 0)]
            samples += [self.value(int(entries[k]), j) for k in having]
        return np.array([x * (-1) ** self.halfword(ROW_SIGNS, 0, i) for i, x in enumerate(samples)])
