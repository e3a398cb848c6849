"""`sweep` and `Curve`, as a researcher meets them in Python."""

import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from sparc_stream import Bec, InputError, Score, SparcCode, load_sweep, sweep
from tests.support.helpers import SMALL, SMALL_OPTIONS, cli, cli_json
from tests.support.manual import examples
from tests.support.own_channels import AdjustableLaplace
from tests.support.paths import FIXTURES, ROOT


class Laplace(AdjustableLaplace):
    """Under the name that the stored sweep has for it."""


def own(*scales):
    return {scale: (SMALL, Laplace([scale])) for scale in scales}


def scores(curve):
    return [point.score for point in curve.points]


def test_the_library_counts_what_the_command_does(tmp_path):
    curve = sweep({erased: (SMALL, Bec(erased)) for erased in (0.2, 0.3)}, errors=5, frames=50, seed=3)
    limits = "--errors", 5, "--frames", 50, "--seed", 3
    document = cli_json(
        "sweep", *SMALL_OPTIONS, "-R", 0.5, "--channel", "bec", "--over", "eps=0.2,0.3", *limits, cwd=tmp_path
    )
    assert [Score(**point["counts"]) for point in document["points"]] == scores(curve)
    assert curve.points[1].score.frame_errors == 5


def test_a_sweep_on_ones_own_channel_resumes_and_refuses_another_law(tmp_path):
    file = tmp_path / "own"
    sweep(own(0.5, 0.8), frames=10, file=file)
    assert scores(sweep(own(0.5, 0.8), frames=30, file=file)) == scores(sweep(own(0.5, 0.8), frames=30))
    assert scores(sweep(own(0.5, 0.8), frames=5, file=file))[0].frames == 30
    with pytest.raises(InputError, match="differs in its channel at"):
        sweep({0.5: (SMALL, Laplace([0.51])), 0.8: (SMALL, Laplace([0.8]))}, file=file)
    assert load_sweep(file).points[1].score.frames == 30


def test_a_sweep_is_not_resumed_on_a_channel_that_draws_other_noise_under_the_same_law(tmp_path):
    class Mismatched(AdjustableLaplace):
        def sample(self, x, rng):
            return x + rng.laplace(0, self.true_scale, x.shape)

    def run(true_scale, frames):
        channel = Mismatched([0.5])
        channel.true_scale = true_scale
        return sweep({1: (SMALL, channel)}, frames=frames, file=tmp_path / "own")

    run(0.5, 5)
    assert scores(run(0.5, 10))[0].frames == 10
    with pytest.raises(InputError, match="differs in its channel at 1"):
        run(0.51, 10)


def test_a_sweep_is_not_resumed_once_its_channel_ruins_a_frame_now_and_then(tmp_path):
    class Bursty(AdjustableLaplace):
        def sample(self, x, rng):
            y = super().sample(x, rng)
            return -y if rng.random() < share else y

    share = 0
    sweep({1: (SMALL, Bursty([0.5]))}, frames=2, file=tmp_path / "own")
    share = 0.01
    with pytest.raises(InputError, match="differs in its channel"):
        sweep({1: (SMALL, Bursty([0.5]))}, frames=4, file=tmp_path / "own")


def test_a_second_sweep_on_the_same_file_is_refused_while_the_first_runs(tmp_path):
    refusals = []

    class Rival(AdjustableLaplace):
        def sample(self, x, rng):
            if not refusals:
                refusals.append(cli("sweep", "--over", "rate=0.5", "--out", tmp_path / "own.csv", status=2))
            return super().sample(x, rng)

    sweep({1: (SMALL, Rival([0.5]))}, frames=5, file=tmp_path / "own", workers=1)
    assert "another sweep is writing" in refusals[0].stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["own.csv", "own.json"]


def test_the_stored_sweep_of_version_2_opens_whole_and_carries_on(tmp_path, caplog):
    stored = json.loads((FIXTURES / "sweep-v2.json").read_text())
    curve = load_sweep(FIXTURES / "sweep-v2.json")
    assert scores(curve) == [Score(**point["counts"]) for point in stored["points"]]
    assert curve.plot(Figure().subplots()).get_xlabel() == "noise scale"
    (tmp_path / "old.json").write_text(json.dumps(stored))
    resumed = sweep(own(0.5, 0.8), frames=1, label="noise scale", file=tmp_path / "old")
    assert scores(resumed) == scores(curve)
    assert "cannot be checked that" in caplog.text  # the file does not say what its channel drew


def test_a_label_in_a_legacy_code_page_is_refused_and_not_garbled(tmp_path):
    text = (FIXTURES / "sweep-v2.json").read_text().replace("noise scale", "Größe")
    file = tmp_path / "edited.json"
    file.write_text(text, "utf-16")
    assert load_sweep(file).rows()[0]["variable"] == "Größe"
    file.write_text(text, "cp1252")
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_sweep(file)


def test_curves_share_an_axis_and_give_flat_rows(tmp_path):
    axes = Figure().subplots()
    for size in (4, 16):
        points = {erased: (SparcCode(64, size, 0.5), Bec(erased)) for erased in np.float32([0.3, 0.4])}
        curve = sweep(points, frames=20, label="=erased", file=tmp_path / str(size))
        assert curve.plot(axes, label=f"B={size}") is axes
        assert axes.containers[-1].lines[0].get_xydata().tolist() == [
            [p.value, p.score.ser] for p in curve.points
        ]
    assert {"B=4", "B=16"} <= set(axes.get_legend_handles_labels()[1])
    rows = curve.rows()
    assert [row["fer"] for row in rows] == [point.score.fer for point in curve.points]
    assert all(np.ndim(cell) == 0 for row in rows for cell in row.values())
    assert next(csv.DictReader((tmp_path / "16.csv").read_text().splitlines()))["variable"] == "'=erased"


@pytest.mark.slow
def test_the_command_overlays_results(tmp_path):
    options = "sweep", *SMALL_OPTIONS, "--channel", "bec", "--over", "eps=0.3,0.4", "--frames", 5
    cli(*options, "--out", "a", cwd=tmp_path)
    alone = (tmp_path / "a.png").read_bytes()
    sweep({0.3: (SparcCode(64, 4, 0.5), Bec(0.3))}, frames=5, file=tmp_path / "b")
    cli("sweep", "--out", "a", "--overlay", "b.json", cwd=tmp_path)
    assert (tmp_path / "a.png").read_bytes() != alone


def test_two_curves_on_ones_own_channel_take_15_lines():
    page = ROOT / "docs/how-to/measure-error-rates.md"
    [example] = [text for text in examples(page, "python") if ".plot(" in text]
    assert "(Channel)" in example
    assert len([line for line in example.splitlines() if line.strip()]) <= 15
