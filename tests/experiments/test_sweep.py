import csv
import json
import signal
import sys

import pytest

from sparc_stream import SparcCode, load_sweep, parse_channel
from sparc_stream.experiments.paper.phase_diagram import Effort, phase_point
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.trials import Limits, Trial, run_trial
from tests.support.helpers import SMALL_OPTIONS, cli, cli_json, eventually, free_address, running

TRIAL = Trial(SparcCode(128, 16, 0.62), parse_channel("bec:0.1"), seed=4)
SWEEP = "sweep", *SMALL_OPTIONS, "--channel", "bec:0.1", "--seed", 4


def counts(document):
    return [(point["counts"], point["failed_frames"], point["stopped_on"]) for point in document["points"]]


def frames_saved(path):
    return path.exists() and json.loads(path.read_text())["points"][0]["frames"]


def test_a_point_stops_at_exactly_its_limit_on_any_number_of_workers():
    failed = [number for number, row in enumerate(TRIAL.counts(0, 900)) if row[0]]
    for workers in (1, 3):
        with local_pool(workers) as pool:
            for limits, frames, reason in [
                (Limits(90), failed[89] + 1, "frame errors"),
                (Limits(900, 700), 700, "frames"),
            ]:
                progress = run_trial(TRIAL, limits, pool)
                assert (progress.score.frames, progress.stopped_on(limits)) == (frames, reason)
                assert list(progress.failed_frames) == [number for number in failed if number < frames][:100]
            hurried = Limits(10**9, 10**9, 1e-6)
            assert run_trial(TRIAL, hurried, pool).stopped_on(hurried) == "time"


@pytest.mark.slow
def test_a_sweep_writes_its_files_and_a_failed_frame_replays(tmp_path):
    document = cli_json(*SWEEP, "--over", "rate=0.4,0.62", "--frames", 200, "--errors", 5, cwd=tmp_path)
    clean, failing = document["points"]
    assert (clean["stopped_on"], failing["stopped_on"]) == ("frames", "frame errors")
    assert json.loads((tmp_path / "sweep.json").read_text()) == document
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [(float(row["ser"]), float(row["ser_high"])) for row in rows] == [
        (point["ser"], point["ser_interval"][1]) for point in document["points"]
    ]
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")

    frame = failing["failed_frames"][0]
    replayed = cli_json("replay", "sweep.json", cwd=tmp_path)
    errors, _, iterations, _ = TRIAL.counts(frame, frame + 1)[0]
    assert (replayed["frame"], replayed["section_errors"], replayed["iterations"]) == (
        frame,
        errors,
        iterations,
    )
    assert cli_json("replay", *SWEEP[1:], "-R", 0.62, "--frame", frame) == replayed

    assert "holds another sweep" in cli(*SWEEP, "--over", "rate=0.5", status=2, cwd=tmp_path).stderr
    assert json.loads((tmp_path / "sweep.json").read_text()) == document
    assert counts(cli_json("sweep", "--restart", cwd=tmp_path)) == counts(document)


@pytest.mark.parametrize("over", ["B=4:16", "ebn0=3:5:2dB"])
@pytest.mark.slow
def test_a_sweep_runs_over_each_variable(over, tmp_path):
    first, *_, last = cli_json("sweep", "-L", 128, "-R", 0.5, "--over", over, "--frames", 40, cwd=tmp_path)[
        "points"
    ]
    assert first["ser"] > last["ser"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_an_interrupted_sweep_resumes_with_nothing_lost(number, tmp_path):
    with running(*SWEEP, "--over", "rate=0.62", "--frames", 10**8, "--errors", 10**8, cwd=tmp_path) as sweep:
        eventually(lambda: frames_saved(tmp_path / "sweep.json"))
        sweep.send_signal(number)
        sweep.communicate()
    total = frames_saved(tmp_path / "sweep.json") + 300
    resumed = cli_json("sweep", "--frames", total, cwd=tmp_path)
    with local_pool() as pool:
        assert resumed["points"][0]["counts"] == vars(run_trial(TRIAL, Limits(10**8, total), pool).score)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_counts(tmp_path):
    from distributed import Client

    address, dask = free_address(), [sys.executable, "-m", "dask"]
    quiet = {"command": dask, "cwd": tmp_path, "stderr": None}
    scheduler = "scheduler", "--host", address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    worker = "worker", address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", "--no-dashboard"
    worker += "--dashboard-address", "127.0.0.1:0"
    arguments = (
        "sweep",
        "--channel",
        "bec:0.1",
        "--over",
        "rate=0.655,0.665",
        "--frames",
        4000,
        "--errors",
        300,
    )
    with running(*scheduler, **quiet), running(*worker, **quiet), running(*worker, **quiet) as victim:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2)
        with running(*arguments, "--scheduler", address, "--json", cwd=tmp_path) as sweep:
            assert eventually(lambda: frames_saved(tmp_path / "sweep.json"))
            assert sweep.poll() is None
            victim.kill()
            remote = json.loads(sweep.communicate()[0])
    assert counts(remote) == counts(cli_json(*arguments, "--restart", cwd=tmp_path))


def test_a_phase_diagrams_thresholds_are_near_the_predicted_ones():
    with local_pool() as pool:
        point = phase_point(parse_channel("bec:0.1"), 4, Effort(10, 0.02, (4,), 4), pool)
    assert point["gaussian"] == pytest.approx(0.5466, rel=0.06)
    assert 0.95 * point["gaussian"] < point["hadamard"] < point["coupled"] < point["r_pot"]


@pytest.mark.slow
def test_files_that_no_sweep_wrote_are_kept(tmp_path):
    table, arguments = tmp_path / "mine.csv", (*SWEEP, "--over", "rate=0.4", "--frames", 2, "--out", "mine")
    table.write_text("day,rain\n1,0.5\n")
    (tmp_path / "mine.png").write_text("a photograph")
    assert "kept as mine.old1.csv" in cli(*arguments, cwd=tmp_path).stderr
    assert (tmp_path / "mine.old1.csv").read_text() == "day,rain\n1,0.5\n"
    assert (tmp_path / "mine.old1.png").read_text() == "a photograph"
    assert "kept" not in cli(*arguments, cwd=tmp_path).stderr
    table.write_text(annotated := table.read_text().replace("\n", ",notes\n"))
    cli("sweep", "--out", "mine", cwd=tmp_path)
    assert (tmp_path / "mine.old2.csv").read_text() == annotated
    assert len(list(tmp_path.iterdir())) == 6


@pytest.mark.slow
def test_a_preset_has_the_same_default_channel_as_in_link(tmp_path):
    code = "--code", "r1-short"
    cli("sweep", *code, "--over", "snr=8dB", "--frames", 2, cwd=tmp_path)
    assert str(load_sweep(tmp_path / "sweep.json").points[0].channel) == str(parse_channel("awgn:8dB"))
    replayed, linked = cli_json("replay", *code, "--frame", 0), cli_json("link", *code, "--frames", 1)
    assert str(parse_channel(replayed["channel"])) == linked["channel"]


@pytest.mark.slow
def test_an_snr_without_decibels_is_pointed_out(tmp_path):
    arguments = "sweep", *SMALL_OPTIONS, "--channel", "awgn", "--frames", 2, "--over", "snr=5,6"
    assert "give --over snr=5,6dB" in cli(*arguments, cwd=tmp_path).stderr
