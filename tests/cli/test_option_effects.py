"""An option takes effect, or else the command says that it has none."""

import pytest

from tests.support.helpers import SMALL_OPTIONS, cli, cli_json


@pytest.mark.slow
def test_replay_takes_options_over_its_file(tmp_path):
    cli("sweep", *SMALL_OPTIONS, "--channel", "bec:0.1", "--over", "rate=0.65", "--errors", 1, cwd=tmp_path)
    changes = "--decoder", "vamp", "--seed", 5, "--channel", "bec:0.11", "--frame", 3
    from_file = cli_json("replay", "sweep.json", *changes, cwd=tmp_path)
    assert from_file == cli_json("replay", *SMALL_OPTIONS, "-R", 0.65, *changes)
    assert from_file["decoder"] == "vamp"
    assert "gives the code" in cli("replay", "sweep.json", "-L", 64, cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "ignored"),
    [
        (
            "thresholds --channel bec:0.1 -L 9 -R 1 --code-seed 0 --operator gaussian",
            "sections rate code-seed operator",
        ),
        ("sweep -L 16 -R 1 --over rate=0.2 --frames 1", "rate"),
        ("sweep -L 16 --channel awgn:3dB --over snr=9 --frames 1", "channel"),
        ("link -L 16 --frames 1 --name x", "name"),
        ("replay -L 16 --frame 1 --at 2", "at"),
        ("encode --in unread --in=- --out a", "in"),
        ("encode --pattern 0 --frames 1 --idle-exit 1 --tag-key x --out a", "idle-exit tag-key"),
    ],
)
@pytest.mark.slow
def test_an_option_that_can_have_no_effect_is_named(arguments, ignored, tmp_path):
    warnings = [
        line for line in cli(*arguments.split(), cwd=tmp_path).stderr.splitlines() if "warning: --" in line
    ]
    named = [line.split()[1].removeprefix("--") for line in warnings]
    assert sorted(named) == sorted(ignored.split())
