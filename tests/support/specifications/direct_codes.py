"""A direct code, built from the text of docs/reference/construction.md, with none of the product's code.

The step numbers are those of its section "The code, exactly".
"""

import math

import numpy as np

from tests.support.specifications.matrix_and_waveforms import (
    MASKS,
    ROW_SIGNS,
    SLOTS,
    RandomNumbers,
    alphabet_of,
    sections_to_send,
)
from tests.support.specifications.outer_codes import SpecifiedOuter


class SpecifiedDirect:
    def __init__(self, code):
        self.code = code
        self.random = RandomNumbers(code.seed)
        self.q = alphabet_of(code)

        # Step 1
        sent = sections_to_send(code)
        self.groups = math.ceil(sent / 16)
        self.outer = SpecifiedOuter(code, self.q, self.groups, self.random.word) if code.outer else None
        unused = self.outer.unused if self.outer else range(sent, 16 * self.groups)
        used = [k for k in range(16 * self.groups) if k not in unused]

        # Step 3
        self.counts = dict.fromkeys(used, code.length // sent)
        for k in used[sent - code.length % sent :]:
            self.counts[k] += 1

        # Step 4
        first = [0] if code.signed else []
        first += [2**bit for bit in range(int(math.log2(code.section_size)))]
        self.rows = first + sorted(set(range(code.section_size)) - set(first), reverse=True)

    def value(self, entry, j):
        """Step 4: sample j of a section with this entry."""
        size = self.code.section_size
        hadamard = (-1) ** (self.rows[j % size] & (entry % size)).bit_count()
        return -hadamard if entry >= size else hadamard

    def entries(self, symbols):
        """Step 2."""
        carriers = self.outer.information if self.outer else range(len(symbols))
        entries = symbols ^ [self.random.halfword(MASKS, 0, k) % self.q for k in carriers]
        return self.outer.entries(entries) if self.outer else entries

    def encode(self, symbols):
        """Steps 5 and 6."""
        entries = self.entries(symbols)
        largest_count = max(self.counts.values())
        runs = self.groups * largest_count
        samples = []
        for run in self.random.sample(SLOTS, 0, runs, runs):
            group, j = divmod(run, largest_count)
            for k in range(16 * group, 16 * group + 16):
                if j < self.counts.get(k, 0):
                    samples.append(self.value(int(entries[k]), j))
        return np.array([x * (-1) ** self.random.halfword(ROW_SIGNS, 0, i) for i, x in enumerate(samples)])
