"""The check that a statistics message passes on arrival."""

import json

import pytest

from sparc_stream import InputError
from sparc_stream.monitoring.schema import parse_message
from tests.support.monitoring import encoded
from tests.support.paths import ROOT

MISSING = object()
FIRST_RELEASE = (ROOT / "tests/data/statistics-v1.json").read_bytes()


def changed(path, value):
    """The first release's message, with the field at a path such as "blocks.0.load" replaced or removed."""
    message = json.loads(FIRST_RELEASE)
    *parents, name = path.split(".")
    holder = message
    for key in parents:
        holder = holder[int(key) if key.isdigit() else key]
    if value is MISSING:
        del holder[name]
    else:
        holder[name] = value
    return encoded(message)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("version", 2, "version 1"),
        ("link", MISSING, "link"),
        ("link", None, "link"),
        ("frames", "9", "frames"),
        ("frames", "\ud800", "frames"),
        ("frames", True, "frames"),
        ("frames", -1, "frames"),
        ("frames", 10**31, "frames"),
        ("seconds", -0.5, "seconds"),
        ("seconds", float("nan"), "seconds"),
        ("snr_db", -(10**31), "snr_db"),
        ("snr_db", float("-inf"), "snr_db"),
        ("locked", 1, "locked"),
        ("counters", {"gaps": None}, "counters"),
        ("spectrum_removed", [-1], "spectrum_removed"),
        ("blocks.0.fed_by", [1], "fed_by"),
        ("blocks.0.counts", {"gain": -1}, "counts"),
        ("errors.blind.window", MISSING, "window"),
        ("errors.blind.total.ser_interval", [0, 0.5, 1], "ser_interval"),
        ("errors.blind.total.ser", None, "frames and no rates"),
    ],
)
def test_a_wrong_field_is_refused_and_named(path, value, cause):
    with pytest.raises(InputError, match=cause):
        parse_message(changed(path, value))


@pytest.mark.parametrize("sent_as_null", [False, True], ids=["missing", "null"])
def test_fields_that_the_first_release_lacked_get_defaults(sent_as_null):
    defaults = {"code_name": "", "frames_by_code": {}, "spectrum_db": [], "branches": 1, "margin_db": None}
    added = dict.fromkeys(defaults) if sent_as_null else {}
    message = parse_message(encoded(json.loads(FIRST_RELEASE) | added))
    assert {name: message[name] for name in defaults} == defaults
    assert message["blocks"][0]["levels"] == {}


def test_the_snr_follows_from_the_noise_variance_if_only_that_was_sent():
    assert parse_message(changed("noise_variance", 0.01))["snr_db"] == pytest.approx(20)


def test_counts_stay_whole_and_levels_may_be_negative():
    message = parse_message(changed("blocks.0.levels", {"gain_db": -3.5}))
    assert message["blocks"][0]["levels"] == {"gain_db": -3.5}
    assert type(message["frames"]) is int


def test_text_is_made_printable_and_cut_short():
    assert parse_message(changed("link", "a\x1b\ud800" + "b" * 500))["link"] == "a\ufffd\ufffd" + "b" * 397
    assert parse_message(changed("counters", {"a\n": 1}))["counters"] == {"a\ufffd": 1}


def test_unknown_fields_and_kinds_are_dropped_and_the_best_kind_comes_first():
    sent = json.loads(FIRST_RELEASE)
    scores = sent["errors"]["blind"]
    sent |= {"from_the_future": 1, "errors": {"oracle": scores, "blind": scores, "pattern": scores}}
    message = parse_message(encoded(sent))
    assert "from_the_future" not in message
    assert list(message["errors"]) == ["pattern", "blind"]
