"""The outer code, built from the text of docs/outer-codes.md, with none of the product's code."""

import math
from fractions import Fraction

import numpy as np

GRAPH, CHECKSUM = 11, 12
POLYNOMIALS = {4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x43, 128: 0x83, 256: 0x11D}


class SpecifiedOuter:
    def __init__(self, code, q, groups, word):
        self.q, self.word, parts = q, word, code.outer
        self.powers = [1]
        while len(self.powers) < q - 1:
            self.powers.append(self.times(2, self.powers[-1]))
        self.edges = [[] for _ in range(groups)]  # of each group: (group of checks, shift, exponent)
        self.at, self.parity, wanted, checks_of = [], [], {}, []
        for j, part in enumerate(parts):
            own, count = range(j * groups // len(parts), (j + 1) * groups // len(parts)), part.checks // 16
            checks_of.append(range(len(self.at), len(self.at) + count))
            self.at += [[] for _ in range(count)]
            for i, group in enumerate(own[len(own) - count :]):
                self.parity += range(16 * group, 16 * group + 16)
                self.join(group, checks_of[j][i], 0, 0)
                self.join(
                    group, *((checks_of[j][i + 1], 0, 0) if i + 1 < count else (checks_of[j][0], 15, 1))
                )
            links, owed = part.links or [each.checks // 16 for each in parts], [0] * len(parts)
            listed = [degree for degree, share in sorted(part.degrees, reverse=True) for _ in range(share)]
            for i, group in enumerate(own[: len(own) - count]):
                wanted[group] = []
                for _ in range(listed[math.floor(Fraction(2 * i + 1, 2 * (len(own) - count)) * len(listed))]):
                    owed = np.add(owed, links)
                    wanted[group].append(int(owed.argmax()))
                    owed[owed.argmax()] -= sum(links)

        free = [k for k in range(16 * groups) if k // 16 in wanted]
        count = code.sections + math.ceil(16 / math.log2(q))
        used = [free[k * len(free) // count] for k in range(count)]
        self.information, self.checksum = used[: code.sections], used[code.sections :]
        self.unused = set(free) - set(used)

        order = sorted(wanted, key=lambda group: (len(wanted[group]), -group))
        for k, (group, part) in enumerate((each, part) for each in order for part in wanted[each]):
            self.grow(group, checks_of[part], word(GRAPH, 0, 2 * k) >> 32, word(GRAPH, 0, 2 * k + 1) >> 32)

    def times(self, a, b):
        product = 0
        while a:
            product, a, b = product ^ b * (a & 1), a >> 1, 2 * b ^ POLYNOMIALS[self.q] * (2 * b >= self.q)
        return product

    def join(self, group, checks, shift, exponent):
        self.at[checks].append((group, len(self.edges[group])))
        self.edges[group].append((checks, shift, exponent))

    def states(self, group, lane, value, but=None):
        for k, (checks, shift, exponent) in enumerate(self.edges[group]):
            if k != but:
                yield 16 * checks + (lane - shift) % 16, (value + exponent) % (self.q - 1)

    def grow(self, group, choices, first_draw, second_draw):
        level, distance = set(self.states(group, 0, 0)), 0
        found = dict.fromkeys(level, 0)
        while level and distance < 254 and sum(len(self.at[check // 16]) for check, _ in level) <= 8192:
            following, distance = set(), distance + 1
            for check, term in level:
                for other, k in self.at[check // 16]:
                    _, shift, exponent = self.edges[other][k]
                    following.update(self.states(other, check + shift, term - exponent, k))
            level = following - set(found)
            found |= dict.fromkeys(level, distance)

        def distances(check):
            laps = {
                check // 16 * 16 + (check + turn) % 16: n for turn, n in [(0, 1), (8, 2), (4, 4), (12, 4)]
            }
            return [
                min(n * (found.get((c, term), 255) + 1) for c, n in laps.items())
                for term in range(self.q - 1)
            ]

        checks, least = range(16 * choices[0], 16 * choices[-1] + 16), min(len(self.at[c]) for c in choices)
        turned = [checks[(first_draw + k) % len(checks)] for k in range(len(checks))]
        check = max((c for c in turned if len(self.at[c // 16]) == least), key=lambda c: min(distances(c)))
        terms = [(second_draw + k) % (self.q - 1) for k in range(self.q - 1)]
        self.join(group, check // 16, -check % 16, max(terms, key=distances(check).__getitem__))

    def terms(self, check):
        """Its sections, each with its coefficient."""
        edges = [(group, *self.edges[group][k]) for group, k in self.at[check // 16]]
        return [(16 * group + (check + shift) % 16, self.powers[power]) for group, _, shift, power in edges]

    def entries(self, information):
        """Solves the checks for the parity by Gaussian elimination over the bits."""
        entries, bits = np.zeros(16 * len(self.edges), int), self.q.bit_length() - 1
        entries[self.information] = information
        total = sum((self.word(CHECKSUM, 0, k) >> 32) * int(entry) for k, entry in enumerate(information))
        for k, place in enumerate(self.checksum):
            entries[place] = total >> 32 - bits * (k + 1) & self.q - 1

        def syndrome(word):
            sums = [[self.times(h, int(word[k])) for k, h in self.terms(c) if word[k]] for c in checks]
            return sum(int(np.bitwise_xor.reduce([0, *terms])) << bits * c for c, terms in enumerate(sums))

        def reduced(value, word):
            while value.bit_length() in pivots:
                value, word = (a ^ b for a, b in zip((value, word), pivots[value.bit_length()], strict=True))
            return value, word

        checks, pivots = range(16 * len(self.at)), {}
        for place in self.parity:
            for bit in range(bits):
                word = (np.arange(len(entries)) == place) << bit
                value, word = reduced(syndrome(word), word)
                assert value, "the parity sections must be independent"
                pivots[value.bit_length()] = value, word
        return reduced(syndrome(entries), entries)[1]
