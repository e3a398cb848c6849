"""`sparc-stream link`"""

import json
import os
import pty
import signal
import sys

import pytest

from sparc_stream import parse_channel
from tests.support.helpers import SMALL_OPTIONS, cli, cli_json, free_address, line_with, running


@pytest.mark.slow
def test_link_gives_one_json_object_that_depends_only_on_the_seed():
    arguments = "link", *SMALL_OPTIONS, "-R", 0.63, "--channel", "bec:0.1", "--frames", 80, "--seed", 3
    first, second = cli_json(*arguments, "--workers", 1), cli_json(*arguments, "--transport", "ipc")
    keys = "frames", "frame_errors", "section_errors", "ser", "fer", "ber", "mean_iterations", "rate"
    assert [first[key] for key in keys] == [second[key] for key in keys]
    assert (first["frames"], first["ser"]) == (80, first["section_errors"] / 80 / 128)
    assert first["frame_errors"] > 0
    assert first["info_bits_per_second"] > 0


def test_a_rate_above_capacity_runs_with_a_warning():
    done = cli("link", *SMALL_OPTIONS, "-R", 1.2, "--channel", "bsc:0.1", "--frames", 5, "--decoder", "vamp")
    assert "warning: the rate 1.199 is above the capacity" in done.stderr
    assert b"5: 5 wrong, 5 not converged" in done.stdout


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with (
        running("link", *SMALL_OPTIONS, "--frames", 10**9, stderr=theirs, env=environment),
        open(ours, errors="replace") as screen,
    ):
        os.close(theirs)
        shown = ""
        while "wrong, SER" not in shown:
            shown += screen.read(20)
    assert "frames" in shown


@pytest.mark.parametrize(("number", "transport"), [(signal.SIGINT, "inproc"), (signal.SIGTERM, "tcp")])
@pytest.mark.slow
def test_a_signal_stops_a_link_and_prints_the_totals(number, transport):
    options = "--frames", 0, "--json", "--transport", transport, "--publish", free_address()
    with running("link", *SMALL_OPTIONS, *options) as link:
        with running("monitor", line_with(link.stderr, "Statistics:").split()[1]) as monitor:
            counts = (json.loads(line)["frames"] for line in monitor.stdout)
            seen = next(count for count in counts if count > 0)
        link.send_signal(number)
        out, errors = link.communicate()
    assert json.loads(out)["frames"] >= seen
    assert (link.returncode, errors) == (128 + number, f"Stopped by {number.name}.\n")


@pytest.mark.slow
def test_a_preset_with_an_outer_code_is_simulated_at_the_snr_that_it_needs():
    outer = cli_json("link", "--code", "r1-short", "--frames", 3)
    plain = cli_json("link", "--code", "bec-0.1-short", "--frames", 3)
    assert (outer["channel"], outer["frame_errors"]) == (str(parse_channel("awgn:6.6dB")), 0)
    assert plain["channel"] == "bpsk:snr=2.25"


def test_link_counts_the_frames_that_its_receiver_did_not_find():
    radio = "--waveform", "ofdm", "--channel", "awgn:-30dB"
    assert b"frames not found 3" in cli("link", *SMALL_OPTIONS, *radio, "--frames", 3).stdout


SLOW_START = """
import sys, threading
from sparc_stream import blocks, cli

filter_started = threading.Event()
start_filter = blocks.InterferenceFilter.start

def start_and_tell(self):
    start_filter(self)
    filter_started.set()

def never_start(self):
    filter_started.wait()
    print("starting", file=sys.stderr, flush=True)
    threading.Event().wait()

blocks.InterferenceFilter.start = start_and_tell
blocks.Demodulator.start = never_start
cli.main()
"""


@pytest.mark.slow
def test_a_stop_while_the_receiver_is_still_compiling_ends_the_link_cleanly():
    arguments = "link", "--code", "r1", "--waveform", "ofdm"
    with running(*arguments, command=[sys.executable, "-c", SLOW_START]) as link:
        line_with(link.stderr, "starting")
        link.send_signal(signal.SIGTERM)
        _, errors = link.communicate()
    assert (link.returncode, errors) == (143, "Stopped by SIGTERM.\n")
