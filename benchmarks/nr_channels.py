"""The channels over which nr_ldpc.py simulates 5G NR's LDPC codes. They give exact LLRs.

Each sends uniformly random bits, and signs an LLR so that it is positive when it favours the bit that was
sent. That is the all-zero codeword behind a scrambler, so no encoder is needed, even on a channel that
treats 0 and 1 differently.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from benchmarks.nr_code import CERTAIN_LLR, Doubles, Indices

_TINY = 1e-300  # keeps a logarithm finite


class BitChannel(Protocol):
    @property
    def bits_per_symbol(self) -> int: ...

    @property
    def samples_per_symbol(self) -> int:
        """The real samples in a symbol: 2 if it is complex."""

    def llrs(self, symbols: int, rng: np.random.Generator) -> Doubles:
        """Send this many symbols, and return their LLRs, with the shape (symbols, bits per symbol)."""


def pam_constellation(bits_per_sample: int) -> tuple[Doubles, Indices]:
    """One axis of the QAM of TS 38.211, clause 5.1: its levels at unit power, and the bits of each level."""
    labels = np.array(list(np.ndindex((2,) * bits_per_sample)))
    signs = 1.0 - 2.0 * labels
    levels = signs[:, -1]
    for depth in range(1, bits_per_sample):
        levels = signs[:, -1 - depth] * (2**depth - levels)
    return levels / np.sqrt(np.mean(levels**2)), labels


def _pam_llrs(bits_per_sample: int, snrs: Doubles, rng: np.random.Generator) -> Doubles:
    """Send one real sample at each linear SNR, and return the LLRs, with the shape (bits, samples)."""
    levels, labels = pam_constellation(bits_per_sample)
    sent = rng.integers(len(levels), size=len(snrs))
    received = levels[sent] + rng.standard_normal(len(snrs)) / np.sqrt(snrs)
    likelihoods = np.exp(-snrs / 2 * (received - levels[:, None]) ** 2)
    llrs = np.empty((bits_per_sample, len(snrs)))
    for index, bit_of_level in enumerate(labels.T):
        zero = likelihoods[bit_of_level == 0].sum(axis=0) + _TINY
        one = likelihoods[bit_of_level == 1].sum(axis=0) + _TINY
        sign_sent = 1 - 2 * bit_of_level[sent]
        llrs[index] = sign_sent * np.log(zero / one)
    return llrs


@dataclass(frozen=True)
class Qam:
    """Square QAM on AWGN. With `fading`, each symbol has a Rayleigh gain that the receiver knows."""

    snr_db: float
    bits_per_symbol: int
    fading: bool = False
    samples_per_symbol = 2

    def llrs(self, symbols: int, rng: np.random.Generator) -> Doubles:
        snrs = np.full(symbols, 10 ** (self.snr_db / 10))
        if self.fading:
            snrs *= rng.exponential(size=symbols)
        llrs = np.empty((self.bits_per_symbol, symbols))
        llrs[0::2] = _pam_llrs(self.bits_per_symbol // 2, snrs, rng)  # in phase
        llrs[1::2] = _pam_llrs(self.bits_per_symbol // 2, snrs, rng)  # quadrature
        return llrs.T


class _BinaryInput:
    bits_per_symbol = 1
    samples_per_symbol = 1


@dataclass(frozen=True)
class Bpsk(_BinaryInput):
    """y = ±1 + N(0, 1/snr)."""

    snr_db: float

    def llrs(self, symbols: int, rng: np.random.Generator) -> Doubles:
        snrs = np.full(symbols, 10 ** (self.snr_db / 10))
        return _pam_llrs(1, snrs, rng).T


@dataclass(frozen=True)
class Bec(_BinaryInput):
    """A bit is erased with probability `epsilon`."""

    epsilon: float

    def llrs(self, symbols: int, rng: np.random.Generator) -> Doubles:
        erased = rng.random((symbols, 1)) < self.epsilon
        return np.where(erased, 0.0, CERTAIN_LLR)


@dataclass(frozen=True)
class Bsc(_BinaryInput):
    """A bit is flipped with probability `epsilon`."""

    epsilon: float

    def llrs(self, symbols: int, rng: np.random.Generator) -> Doubles:
        flipped = rng.random((symbols, 1)) < self.epsilon
        magnitude = math.log((1 - self.epsilon) / self.epsilon)
        return np.where(flipped, -magnitude, magnitude)


@dataclass(frozen=True)
class ZChannel(_BinaryInput):
    """A 0 always arrives intact, and a 1 arrives as 0 with probability `epsilon`."""

    epsilon: float

    def llrs(self, symbols: int, rng: np.random.Generator) -> Doubles:
        sent_one = rng.random((symbols, 1)) < 0.5
        flipped = rng.random((symbols, 1)) < self.epsilon
        llr_of_zero = -math.log(self.epsilon)
        when_one_is_sent = np.where(flipped, -llr_of_zero, CERTAIN_LLR)
        return np.where(sent_one, when_one_is_sent, llr_of_zero)
