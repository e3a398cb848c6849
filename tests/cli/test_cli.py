import json
import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest
import typer.main

from sparc_stream import SparcCode, parse_channel, save_code
from sparc_stream.cli import app
from tests.support.helpers import SMALL_OPTIONS, cli, cli_json, free_address, line_with, running


def test_help_does_not_import_numba():
    script = (
        "import sys; from sparc_stream.cli import app;"
        "app(['link', '--help'], standalone_mode=False);"
        "sys.exit('numba' in sys.modules)"
    )
    assert (
        "--coupling"
        in subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    )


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
            seen = next(frames for line in monitor.stdout if (frames := json.loads(line)["frames"]))
        link.send_signal(number)
        out, errors = link.communicate()
    assert json.loads(out)["frames"] >= seen
    assert (link.returncode, errors) == (128 + number, f"Stopped by {number.name}.\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("link -B 48", "try 32 or 64"),
        ("link --channel awgn:10", "ambiguous"),
        ("link --channel llr", "decoding only"),
        ("link --channel awgn", "noise level"),
        ("link --coupling 7,2,1,0.3,1.1", "try 511 or 518"),
        ("link --frames -1", "frames must be at least 0"),
        ("link --workers 0", "workers must be from 1"),
        ("link --decoder bp", "gamp or vamp"),
        ("link --dashboard nowhere", "HOST:PORT"),
        ("link --code a.toml -R 1", "cannot go with --rate"),
        ("thresholds --channel bpsk:ebn0=3dB", "needs the code's rate"),
        ("encode --in absent.bin --out x", "cannot read absent.bin"),
        ("encode --out absent/x", "the folder absent does not exist"),
        ("encode --type bits", "hard bits suit"),
        ("decode --framing tag", "needs a socket with ?tags"),
        ("decode --json", "cannot share standard output"),
        ("sweep", "needs --over"),
        ("reproduce pie", "the figures are"),
        ("monitor udp://127.0.0.1:5600", "tcp://HOST:PORT"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_one_line_and_leaves_nothing(arguments, message, tmp_path):
    done = cli(*arguments.split(), status=2, cwd=tmp_path)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("\n"), list(tmp_path.iterdir())) == (b"", 1, [])


@pytest.mark.slow
def test_thresholds():
    found = cli_json("thresholds", "--channel", "bec:0.1", "--coupling", "8,2,2,0.3,1.02")
    rates = [found[key] for key in ("capacity", "r_gamp", "r_pot", "r_coupled")]
    assert rates == pytest.approx([0.9, 0.6692, 0.8464, 0.751], rel=0.005)
    assert b"no phase transition" in cli("thresholds", "--channel", "awgn:snr=15", "-B", 2).stdout


@pytest.mark.parametrize("size", [0, 20_000])
@pytest.mark.slow
def test_with_default_options_decode_reads_what_encode_writes(size, rng):
    data = rng.bytes(size)
    assert cli("decode", input=cli("encode", input=data).stdout).stdout == data


@pytest.mark.slow
def test_both_ends_load_a_code_file_and_a_damaged_recording_is_reported(tmp_path, rng):
    data, code = rng.bytes(2000), ["--code", tmp_path / "code.toml", "--channel", "bpsk"]
    save_code(SparcCode(128, 16, 0.4, seed=9, coupling="2,1,1,0.5,1"), tmp_path / "code.toml")
    (tmp_path / "in").write_bytes(data)
    cli("encode", *code, "--in", "in", "--out", "air", cwd=tmp_path)
    samples = np.fromfile(tmp_path / "air", "f4")
    assert set(samples) == {-1, 1}

    (tmp_path / "out").write_bytes(b"precious")
    wrong = cli("decode", "--in", "air", "--out", "out", status=3, cwd=tmp_path)
    assert "different code" in wrong.stderr
    assert (tmp_path / "out").read_bytes() == b"precious"

    samples.reshape(-1, 1408)[2, 128:] = rng.standard_normal(1280)
    samples.tofile(tmp_path / "air")
    report = cli_json("decode", *code, "--in", "air", "--out", "out", status=3, cwd=tmp_path)
    assert (report["crc_failures"], report["missing_frames"], report["complete"]) == (1, 1, False)
    assert (tmp_path / "out").read_bytes() == data[:104] + data[156:]


@pytest.mark.slow
def test_a_receiver_measures_its_ser_against_the_pattern_with_no_back_channel(rng):
    options = *SMALL_OPTIONS, "-R", 1.5, "--pattern", 7
    samples = np.frombuffer(cli("encode", *options, "--frames", 300).stdout, "f4")
    received = (samples + 0.33 * rng.standard_normal(len(samples))).astype("f4")[5000:]
    report = cli_json("decode", *options, input=received.tobytes())
    assert report["frames"] == 289
    assert 0.05 < report["ser"] < 0.5
    assert report["noise_variance"] == pytest.approx(0.33**2, rel=0.2)


def test_ctrl_c_ends_a_live_decode_with_what_has_come():
    address = free_address()
    with running("decode", *SMALL_OPTIONS, "--in", f"pull+{address}") as decode:
        cli("encode", *SMALL_OPTIONS, "--out", f"push+{address}", input=b"hello\n")
        assert decode.stdout.readline() == "hello\n"
        decode.send_signal(signal.SIGINT)
        assert "Decoded 1 frame." in decode.communicate()[1]
    assert decode.returncode == 130


@pytest.mark.slow
def test_reproduce_draws_figures(tmp_path):
    written = cli_json("reproduce", "potentials", "wave", "--out", tmp_path / "figures")
    assert all((tmp_path / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in written)
    wave = json.loads((tmp_path / "figures" / "wave.json").read_text())
    cleared = np.argmax(np.array(wave["measured"]) < 0.01, axis=0)
    assert cleared[2] < cleared[10] < cleared[18] < cleared[26]


@pytest.mark.slow
def test_a_preset_with_an_outer_code_is_simulated_at_the_snr_that_it_needs():
    outer, plain = (cli_json("link", "--code", name, "--frames", 3) for name in ("r1-short", "bec-0.1-short"))
    assert (outer["channel"], outer["frame_errors"]) == (str(parse_channel("awgn:6.6dB")), 0)
    assert plain["channel"] == "bpsk:snr=2.25"


def test_every_option_is_explained_in_a_sentence_and_lists_its_choices():
    choices = {"--waveform": "ofdm", "--decoder": "vamp", "--operator": "direct", "--transport": "ipc"}
    choices |= {"--framing": "aligned", "--overflow": "drop"}
    for command in typer.main.get_command(app).commands.values():
        for option in command.params:
            assert len(option.help.split()) >= 4, option.name
            assert choices.get(option.opts[0], "") in (option.metavar or ""), option.name


def test_encode_says_so_if_the_idle_limit_cuts_a_pipe_off(tmp_path):
    arguments = "encode", *SMALL_OPTIONS, "--out", "air", "--idle-exit", 0.1
    with running(*arguments, stdin=subprocess.PIPE, cwd=tmp_path) as encode:
        print("first", file=encode.stdin, flush=True)
        assert "the idle limit ends the stream after 6 bytes" in encode.stderr.read()
    assert "idle limit" not in cli(*arguments[:-1], 60, input=b"all", cwd=tmp_path).stderr


@pytest.mark.slow
def test_a_decode_that_gets_nothing_says_that_the_old_output_remains(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    (tmp_path / "air").write_bytes(bytes(4000))
    arguments = "decode", *SMALL_OPTIONS, "--in", "air", "--out", "out"
    assert "out still holds what it held before" in cli(*arguments, status=3, cwd=tmp_path).stderr
    cli("encode", *SMALL_OPTIONS, "--out", "air", input=b"new", cwd=tmp_path)
    assert "still holds" not in cli(*arguments, cwd=tmp_path).stderr
    assert (tmp_path / "out").read_bytes() == b"new"


def test_link_counts_the_frames_that_its_receiver_did_not_find():
    radio = "--waveform", "ofdm", "--channel", "awgn:-30dB"
    assert b"frames not found 3" in cli("link", *SMALL_OPTIONS, *radio, "--frames", 3).stdout


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
@pytest.mark.slow
def test_a_links_clock_starts_after_its_kernels_are_loaded(waveform):
    script = f"""
import gc, numba
from sparc_stream import blocks, load_code, parse_channel
from sparc_stream.flowgraphs.link import link

def loaded():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), numba.core.registry.CPUDispatcher)]
    return {{(each.py_func.__name__, signature) for each in kernels for signature in each.signatures}}

def first_frame(self, *arguments, generate=blocks.RandomSource.generate):
    before.append(loaded())
    return generate(self, *arguments)

before, blocks.RandomSource.generate = [], first_frame
code, channel = load_code("r1-short"), parse_channel("awgn:9dB")
decoder = blocks.VampDecoder(code, channel, output="symbols")
link(code, channel, decoder, 3, waveform={waveform!r}, clock_ppm=50)[0].run()
assert before[0]
print(sorted(name for name, _ in loaded() - before[0]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr


@pytest.mark.parametrize("command", [[], ["link"]])
def test_help_shows_no_value_after_a_switch(command):
    text = cli(*command, "--help").stdout.decode()
    assert "--help" in text
    assert "bool" not in text.lower()
