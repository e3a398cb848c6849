import itertools
import json
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from sparc_stream import InputError, OuterPart, SparcCode, design_code, load_code, parse_channel
from sparc_stream.cli import app
from sparc_stream.codes.file import preset_measurement, preset_names
from sparc_stream.decoders.amp import suited_decoder
from sparc_stream.experiments import trials
from sparc_stream.experiments.design import confirmation, designer, floors, outer_search
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.trials import Limits, Trial, run_trial
from sparc_stream.theory.search import Caps, Search
from tests.support.helpers import cli, cli_json
from tests.support.own_channels import Laplace

AWGN, BEC = parse_channel("awgn:snr=100"), parse_channel("bec:0.1")


@pytest.fixture(autouse=True)
def counted_clock(monkeypatch):
    """The search works to a deadline, so on a busy host it would find a worse code.

    This clock moves on by a fixed step whenever it is read, which is once for each piece of work.
    """
    readings = itertools.count(step=0.008)
    clock = SimpleNamespace(monotonic=lambda: next(readings))
    for module in (confirmation, designer, floors, outer_search, trials):
        monkeypatch.setattr(module, "time", clock)


@pytest.fixture(autouse=True)
def brief_floor_search(monkeypatch):
    """By that clock it would go through all its 50,000 frames for every design."""
    monkeypatch.setattr(
        confirmation, "look_for_floor", lambda trial, pool, _: floors.look_for_floor(trial, pool, 0)
    )


def designed(path, *options):
    """The command's report and its code. It runs in this process, for the sake of the clock."""
    done = CliRunner().invoke(app, ["design", "--json", "--out", str(path), *map(str, options)])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout), load_code(path)


def fresh_errors(code, channel, frames):
    with local_pool() as pool:
        return run_trial(
            Trial(code, channel, decoder=suited_decoder(code)), Limits(frames, frames), pool
        ).score.frame_errors


@pytest.mark.slow
def test_a_short_design_beats_the_plain_threshold_and_holds_on_fresh_frames(tmp_path):
    caps = "--max-size", 2**14, "--max-length", 1000
    report, code = designed(tmp_path / "code.toml", "--channel", AWGN, *caps, "--minutes", 0.2)
    assert code.sections * code.section_size <= 2**14
    assert code.length <= 1000
    assert code.rate == report["rate"] == pytest.approx(report["share_of_capacity"] * AWGN.capacity())
    assert code.rate > 1.9  # plain GAMP's threshold is below this at every B above 2
    assert fresh_errors(code, AWGN, 1000) <= 10


@pytest.mark.slow
def test_a_given_rate_gets_a_cheap_code():
    easy, hard = (design_code(BEC, rate=rate, max_size=2**15) for rate in (0.3, 0.62))
    assert (easy.code.rate, hard.code.rate) == pytest.approx((0.3, 0.62), rel=0.002)
    assert easy.cost < hard.cost / 2
    assert fresh_errors(hard.code, BEC, 1000) <= 10


@pytest.mark.slow
def test_what_cannot_be_met_is_refused_with_the_best_that_can(tmp_path):
    options = "--channel", BEC, "-R", 0.8, "--max-size", 2**14, "--operator", "hadamard"
    done = cli("design", *options, status=2, cwd=tmp_path)
    assert "The best is predicted to reach 0.6" in done.stderr
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(InputError, match="no code within these caps"):
        design_code(parse_channel("bsc:0.5"))
    with pytest.raises(InputError, match="gains nothing behind a sign mapper"):
        design_code(BEC, outer=True)


@pytest.mark.slow
def test_with_the_default_caps_the_search_couples_and_passes_80_percent():
    plan = Search(BEC, Caps(2**22, frame_cost=3.3e8)).highest_rate()
    assert plan.shape.coupling
    assert 0.8 < plan.rate / 0.9 < 0.94
    assert Search(BEC, Caps(2**16, cost=60)).highest_rate().cost <= 60


@pytest.mark.parametrize("name", preset_names())
def test_each_preset_decodes_on_its_channel(name):
    channel = parse_channel(preset_measurement(name).channel)
    assert fresh_errors(load_code(name), channel, 2) == 0


@pytest.mark.slow
def test_on_a_real_valued_channel_the_design_has_an_outer_code_unless_that_is_declined(tmp_path):
    channel, options = (
        parse_channel("awgn:7dB"),
        ("--channel", "awgn:7dB", "--max-length", 1024, "--minutes", 0.2),
    )
    plain, _ = designed(tmp_path / "plain.toml", *options, "--no-signed")
    assert (plain["decoder"], plain["code"]["version"]) == ("gamp", 1)
    report, code = designed(tmp_path / "outer.toml", *options)
    assert (report["decoder"], report["rate"]) == ("vamp", code.sections * code.symbol_bits / code.length)
    assert code.outer
    assert code.length <= 1024
    assert code.rate > 1.05 * plain["rate"]
    assert fresh_errors(code, channel, 1000) <= 10


@pytest.mark.slow
def test_a_rate_beyond_plain_codes_gets_an_outer_code_that_the_first_releases_decoder_can_take():
    channel = parse_channel("awgn:7dB")
    code = design_code(channel, rate=0.85, max_length=1000, minutes=0.2).code
    assert code.outer
    assert 0.85 <= code.rate < 0.852
    with local_pool() as pool:
        assert (
            run_trial(Trial(code, channel, decoder="gamp"), Limits(1000, 1000), pool).score.frame_errors <= 10
        )


@pytest.mark.slow
def test_a_cap_on_cost_is_kept_or_named_and_a_very_low_snr_gets_a_code():
    channel = parse_channel("awgn:10dB")
    with pytest.raises(InputError, match="raise max_cost from 1, or"):
        design_code(channel, max_cost=1, minutes=0.1)
    assert design_code(channel, max_cost=40, max_length=1000, minutes=0.1, decoder=None).cost <= 40
    assert design_code(parse_channel("awgn:-15dB"), minutes=0.1).share_of_capacity > 0.2


def test_presets_shows_what_each_needs():
    listed = cli_json("presets")
    assert sorted(listed) == preset_names()
    [line] = [line for line in cli("presets").stdout.decode().splitlines() if line.startswith("r1 ")]
    assert listed["r1"]["channel"] in line.split()
    for rate in (0.5, 1, 1.5, 2, 2.5):
        long, short = listed[f"r{rate:g}"], listed[f"r{rate:g}-short"]
        assert min(long["rate"], short["rate"]) >= rate
        assert 1000 <= short["message_bits"] <= 1100 < long["message_bits"] <= 8448


@pytest.mark.slow
def test_on_a_binary_channel_the_design_is_direct_unless_that_is_declined(tmp_path):
    options = "--channel", BEC, "--max-length", 2000, "--minutes", 0.2
    _, papers = designed(tmp_path / "papers.toml", *options, "--operator", "hadamard")
    report, code = designed(tmp_path / "direct.toml", *options)
    assert (papers.operator, code.operator) == ("hadamard", "direct")
    assert code.length <= 2000
    assert code.rate > 0.82 > papers.rate
    assert fresh_errors(code, BEC, 1000) <= 10
    assert report["floor"]["channel"] == "bec:0.07"
    assert "Error floor: " in (tmp_path / "direct.toml").read_text()


@pytest.mark.slow
def test_a_rate_beyond_the_papers_codes_gets_a_direct_code():
    code = design_code(
        parse_channel("z:0.1"), rate=0.65, max_length=3000, minutes=0.2, operator="direct"
    ).code
    assert 0.65 <= code.rate < 0.652
    assert fresh_errors(code, parse_channel("z:0.1"), 1000) <= 10


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"channel": AWGN, "operator": "direct"}, "design it for bpsk"),
        ({"channel": BEC, "operator": "direct", "outer": False}, "allow both"),
        ({"channel": BEC, "operator": "gaussian"}, "hadamard or direct"),
    ],
)
def test_an_operator_that_cannot_be_searched_is_refused(choices, cause):
    with pytest.raises(InputError, match=cause):
        design_code(**choices)


@pytest.mark.parametrize("channel", [parse_channel("bsc:0.04"), Laplace()], ids=str)
def test_a_floor_is_found_where_there_is_one(channel):
    """A section in no check is wrong whenever its own samples mislead."""

    def floor(degrees):
        code = SparcCode(250, 4, 0.4, operator="direct", signed=True, outer=OuterPart(368, degrees))
        with local_pool(1) as pool:
            return floors.look_for_floor(Trial(code, channel), pool, seconds=0)

    weak, sound = floor({0: 6, 3: 94}), floor({3: 1})
    assert (weak.found, sound.found) == (True, False)
    assert weak.frames == sound.frames > 500
    limit = 1 - 0.025 ** (1 / sound.frames)
    assert str(sound).startswith(f"below {limit:.2g} with 95% limits: 0 of {sound.frames:,} frames wrong on ")
