"""How a command ends on bad input, or on a signal."""

import subprocess
import sys

import pytest

from tests.support.helpers import cli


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


# An import, or a wait on a lock, can turn whatever interrupts it into a RuntimeError.
WRAPS_ITS_INTERRUPTION = """
import signal
from sparc_stream.cli.exits import run_guarded

def command():
    try:
        {interruption}
    except BaseException as error:
        raise RuntimeError("the command was interrupted") from error

run_guarded(command)
"""


def run_until(interruption):
    script = WRAPS_ITS_INTERRUPTION.format(interruption=interruption)
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)


def test_a_signal_that_comes_out_as_another_error_is_reported_as_the_signal():
    ended = run_until("signal.raise_signal(signal.SIGINT)")
    assert (ended.returncode, ended.stderr) == (130, "Stopped by SIGINT.\n")


def test_an_unexpected_error_with_no_signal_keeps_its_traceback():
    ended = run_until("1 / 0")
    assert ended.returncode == 1
    assert "ZeroDivisionError" in ended.stderr
