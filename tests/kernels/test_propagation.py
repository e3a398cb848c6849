"""Belief propagation on 16-bit logarithms, against the sum-product rule in NumPy."""

import math

import numpy as np
import pytest

from sparc_stream import OuterPart, SparcCode
from sparc_stream.kernels.compiler.jit import kernel
from sparc_stream.kernels.decoder.propagation import message_size, scratch_size, update_checks
from sparc_stream.kernels.decoder.state import Memory
from sparc_stream.kernels.simd.logs import (
    OCTAVE,
    ONE,
    as_counts,
    as_floats,
    as_rotated_floats,
    from_counts,
    from_rotated_floats,
    load_logs,
    store_logs,
)
from sparc_stream.kernels.simd.vector import load, store
from tests.support.specifications.matrix_and_waveforms import Specified

LANE_AT = np.arange(16).reshape(2, 8).T.ravel()  # the lane at each place in memory, for logarithms


def floats_of(logs):
    return (np.asarray(logs, np.int32) << 16).view(np.float32)


def logs_of(floats):
    return np.asarray(floats, np.float32).view(np.int32) >> 16


@kernel
def convert(logs, rotation, floats, back):
    loaded = load_logs(logs, 0)
    store(floats, 0, as_floats(loaded))
    store(floats, 16, as_rotated_floats(loaded, rotation))
    store(floats, 32, as_counts(loaded))
    store_logs(back, 0, from_rotated_floats(load(floats, 16), rotation))
    store_logs(back, 16, from_counts(load(floats, 32)))


@pytest.mark.parametrize("rotation", range(16))
def test_logarithms_are_the_leading_bits_of_floats(rotation, rng):
    # These are the leading bits of normal floats, with a random sign bit.
    logs = (rng.integers(OCTAVE, 2 * ONE, 16) - rng.choice([0, 2**15], 16)).astype(np.int16)
    floats = np.zeros((3, 16), np.float32)
    back = np.zeros((2, 16), np.int16)
    convert(logs[LANE_AT], rotation, floats.ravel(), back.ravel())
    assert floats.tolist() == [
        floats_of(logs).tolist(),
        np.roll(floats_of(logs), -rotation).tolist(),
        logs.tolist(),
    ]
    assert (back == logs[LANE_AT]).all()


@kernel
def one_round(graph, memory):
    update_checks(graph, memory, range(graph.first_members.size - 1), math.inf)


def exact_round(outer, checks, likelihoods, said):
    """Renew `said[section][check]`, the message from each check to each of its sections.

    The arithmetic is in doubles, and only the stored messages are rounded to 16-bit logarithms.
    """
    size = likelihoods.shape[1]
    symbols = np.arange(size)
    for first in range(0, checks, 16):
        before = [dict(each) for each in said]
        for check in range(first, first + 16):
            terms = {k: [outer.times(h, x) for x in range(size)] for k, h in outer.terms(check)}
            for section, own in terms.items():
                total = np.eye(size)[0]
                for other in terms.keys() - {section}:
                    others = sum(message for source, message in before[other].items() if source != check)
                    belief = floats_of(likelihoods[other] + others).astype(float)
                    total = belief / belief.sum() @ total[symbols ^ np.array(terms[other])[:, None]]
                said[section][check] = logs_of(size * total[own]) - ONE


@pytest.mark.parametrize("size", [4, 8, 16, 32, 64])
@pytest.mark.slow
def test_rounds_of_belief_propagation_follow_the_sum_product_rule(size, rng):
    code = SparcCode(20, size, 1, outer=OuterPart(32, {2: 1, 4: 1}))
    graph = code._construction.graph
    outer = Specified(code).outer
    likelihoods = logs_of(rng.random((16 * len(outer.edges), size)) ** 12 + 1e-3)
    beliefs = likelihoods.reshape(-1, 16, size).transpose(0, 2, 1)[..., LANE_AT].astype(np.int16, order="C")
    memory = Memory(
        beliefs=beliefs.ravel(),
        messages=np.zeros(len(graph.groups) * message_size(size), np.int16),
        scratch=np.zeros(scratch_size(graph, size), np.float32),
        entries=np.zeros(len(likelihoods), np.int32),
    )
    said = [{} for _ in likelihoods]  # for each section, the message from each of its checks
    for _ in range(2):  # in the second round, each check must leave out its own last message
        one_round(graph, memory)
        exact_round(outer, code.checks, likelihoods, said)
        found = beliefs[..., np.argsort(LANE_AT)].transpose(0, 2, 1).reshape(-1, size) - likelihoods
        expected = np.array([sum(each.values(), np.zeros(size, int)) for each in said])
        assert np.abs(expected).max() > 20
        assert np.abs(found - expected).max() <= 2  # a step is 0.5%, and rounding may go either way
