"""Cutting a live input into bursts of bounded length and delay, as the Companion encoder needs."""

from types import SimpleNamespace

from sparc_stream.delivery.sending import live_input
from sparc_stream.delivery.sending.live_input import PayloadGroup, in_short_bursts


def test_a_burst_ends_when_it_is_full_or_its_input_is_quiet():
    runs = [
        PayloadGroup([1, 2], False),
        PayloadGroup([], True),
        PayloadGroup([3, 4, 5, 6, 7], True),
        PayloadGroup([8], False),
    ]
    bursts = [
        PayloadGroup([1, 2], False),
        PayloadGroup([3], True),
        PayloadGroup([4, 5, 6], True),
        PayloadGroup([7], True),
        PayloadGroup([8], False),
    ]
    assert list(in_short_bursts(runs, 3)) == bursts


def test_a_burst_ends_when_it_has_waited_for_its_input_but_not_for_its_reader(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(live_input, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def trickle():
        for number in range(6):
            clock.now += 0.3
            yield PayloadGroup([number], False)

    ends = []
    for run in in_short_bursts(trickle(), 100):
        clock.now += 10
        ends.append(run.then_quiet)
    assert ends == [False, False, True, False, False, True]
