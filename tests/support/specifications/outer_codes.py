"""The outer code, built from the text of docs/reference/construction.md, with none of the product's code.

The step numbers are those of its section "The outer code, exactly".
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

GRAPH, CHECKSUM = 11, 12  # streams of random numbers
POLYNOMIALS = {4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x43, 128: 0x83, 256: 0x11D}


class Edge(NamedTuple):
    check_group: int
    shift: int
    exponent: int


class SpecifiedOuter:
    """The graph over `groups` groups of 16 sections. `word(stream, part, k)` gives the random numbers."""

    def __init__(self, code, q, groups, word):
        self.q = q
        self.word = word
        self.powers = [1]  # of α
        while len(self.powers) < q - 1:
            self.powers.append(self.times(2, self.powers[-1]))
        self.edges = [[] for _ in range(groups)]  # of each group of sections
        self.edges_at = []  # of each group of checks, as (group of sections, index in its edges)
        self.parity = []  # the sections

        check_groups_of = []  # each part
        targets = {}  # for each group that is not parity, the part that each of its edges goes to
        for j, part in enumerate(code.outer):  # step 2
            own = range(j * groups // len(code.outer), (j + 1) * groups // len(code.outer))
            first_parity = len(own) - part.checks // 16
            check_groups_of.append(self.add_parity(own[first_parity:]))
            links = part.links or [each.checks // 16 for each in code.outer]
            targets |= edge_targets(own[:first_parity], part.degrees, links)
        self.place_message(code, [k for k in range(16 * groups) if k // 16 in targets])

        order = sorted(targets, key=lambda group: (len(targets[group]), -group))  # step 7
        to_place = [(group, part) for group in order for part in targets[group]]
        for k, (group, part) in enumerate(to_place):
            self.grow(group, check_groups_of[part], self.draw(GRAPH, 2 * k), self.draw(GRAPH, 2 * k + 1))

    def draw(self, stream, k):
        return self.word(stream, 0, k) >> 32

    def times(self, a, b):
        """The product in GF(q)."""
        product = 0
        while a:
            if a & 1:
                product ^= b
            a >>= 1
            b <<= 1
            if b >= self.q:
                b ^= POLYNOMIALS[self.q]
        return product

    def join(self, group, edge):
        self.edges_at[edge.check_group].append((group, len(self.edges[group])))
        self.edges[group].append(edge)

    def add_parity(self, groups):
        """Step 5, for one part's groups of parity. Returns its new groups of checks."""
        check_groups = range(len(self.edges_at), len(self.edges_at) + len(groups))
        self.edges_at += [[] for _ in groups]
        for i, group in enumerate(groups):
            self.parity += range(16 * group, 16 * group + 16)
            self.join(group, Edge(check_groups[i], shift=0, exponent=0))
            if i + 1 < len(groups):
                self.join(group, Edge(check_groups[i + 1], shift=0, exponent=0))
            else:
                self.join(group, Edge(check_groups[0], shift=15, exponent=1))
        return check_groups

    def place_message(self, code, not_parity):
        """The end of step 2."""
        count = code.sections + math.ceil(16 / math.log2(self.q))
        used = [not_parity[k * len(not_parity) // count] for k in range(count)]
        self.information = used[: code.sections]
        self.checksum = used[code.sections :]
        self.unused = set(not_parity) - set(used)

    def states(self, group, lane, exponent, skipped_edge=None):
        """The states (check, exponent) to which a section's edges lead."""
        for k, edge in enumerate(self.edges[group]):
            if k != skipped_edge:
                check = 16 * edge.check_group + (lane - edge.shift) % 16
                yield check, (exponent + edge.exponent) % (self.q - 1)

    def distances_from(self, group):
        """Step 8: the distance of each state that the search reaches."""
        frontier = set(self.states(group, 0, 0))
        distances = dict.fromkeys(frontier, 0)
        for distance in range(1, 255):
            if not frontier or sum(len(self.edges_at[check // 16]) for check, _ in frontier) > 8192:
                break
            reached = set()
            for check, exponent in frontier:
                for other, k in self.edges_at[check // 16]:
                    edge = self.edges[other][k]
                    reached.update(self.states(other, check + edge.shift, exponent - edge.exponent, k))
            frontier = reached - set(distances)
            distances |= dict.fromkeys(frontier, distance)
        return distances

    def grow(self, group, check_groups, first_draw, second_draw):
        """Step 9: give the group an edge to one of these groups of checks."""
        distances = self.distances_from(group)
        exponents = range(self.q - 1)

        def cycle(check, exponent):
            lengths = []
            for turn, laps in [(0, 1), (8, 2), (4, 4), (12, 4)]:
                turned = check // 16 * 16 + (check + turn) % 16
                lengths.append(laps * (distances.get((turned, exponent), 255) + 1))
            return min(lengths)

        fewest = min(len(self.edges_at[check_group]) for check_group in check_groups)
        checks = counted_round(range(16 * check_groups[0], 16 * check_groups[-1] + 16), first_draw)
        candidates = [check for check in checks if len(self.edges_at[check // 16]) == fewest]
        check = max(candidates, key=lambda each: min(cycle(each, exponent) for exponent in exponents))
        exponent = max(counted_round(exponents, second_draw), key=lambda each: cycle(check, each))
        self.join(group, Edge(check // 16, -check % 16, exponent))

    def terms(self, check):
        """Step 4: the check's sections, each with its coefficient."""
        terms = []
        for group, k in self.edges_at[check // 16]:
            edge = self.edges[group][k]
            terms.append((16 * group + (check + edge.shift) % 16, self.powers[edge.exponent]))
        return terms

    @property
    def symbol_bits(self):
        return self.q.bit_length() - 1

    def entries(self, information):
        """Step 3: every section's entry, given those of the message."""
        entries = np.zeros(16 * len(self.edges), int)
        entries[self.information] = information
        checksum = sum(self.draw(CHECKSUM, k) * int(entry) for k, entry in enumerate(information))
        for k, section in enumerate(self.checksum):
            entries[section] = (checksum >> (32 - self.symbol_bits * (k + 1))) % self.q
        return self.with_parity(entries)

    def syndrome(self, entries):
        """The sums of all the checks, side by side in the bits of one integer."""
        syndrome = 0
        for check in range(16 * len(self.edges_at)):
            for section, coefficient in self.terms(check):
                if entries[section]:
                    syndrome ^= self.times(coefficient, int(entries[section])) << (self.symbol_bits * check)
        return syndrome

    def with_parity(self, entries):
        """Solve the checks for the parity, by Gaussian elimination over the bits."""
        pivots = {}  # words of parity alone, with their syndromes, by the syndrome's highest bit

        def eliminate(word):
            syndrome = self.syndrome(word)
            while syndrome.bit_length() in pivots:
                pivot_syndrome, pivot_word = pivots[syndrome.bit_length()]
                syndrome ^= pivot_syndrome
                word = word ^ pivot_word
            return syndrome, word

        for section in self.parity:
            for bit in range(self.symbol_bits):
                one_bit = np.zeros(len(entries), int)
                one_bit[section] = 1 << bit
                syndrome, word = eliminate(one_bit)
                assert syndrome, "the parity sections must be independent"
                pivots[syndrome.bit_length()] = syndrome, word
        _, codeword = eliminate(entries)
        return codeword


def edge_targets(groups, degrees, links):
    """Step 6: for each of a part's groups that are not parity, the part that each of its edges goes to."""
    places = [degree for degree, share in sorted(degrees, reverse=True) for _ in range(share)]
    tally = np.zeros(len(links), int)
    targets = {}
    for i, group in enumerate(groups):
        degree = places[math.floor(Fraction(2 * i + 1, 2 * len(groups)) * len(places))]
        targets[group] = []
        for _ in range(degree):
            tally += links
            target = int(tally.argmax())
            tally[target] -= sum(links)
            targets[group].append(target)
    return targets


def counted_round(items, start):
    return [items[(start + k) % len(items)] for k in range(len(items))]
