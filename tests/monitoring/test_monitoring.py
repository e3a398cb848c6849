import contextlib
import io
import json
import os
import pty
import shutil
import socket
import urllib.error
import urllib.request

import numpy as np
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families
from rich.console import Console

from sparc_stream import (
    Block,
    Count,
    GampDecoder,
    InputError,
    Level,
    SparcCode,
    blocks,
    load_code,
    parse_channel,
    theory,
)
from sparc_stream.flowgraphs.fading import channel_at, fading_link
from sparc_stream.flowgraphs.link import link
from sparc_stream.monitoring import Monitor
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.metrics import exposition
from sparc_stream.monitoring.reporter import Reporter
from sparc_stream.monitoring.subscriber import Subscriber
from sparc_stream.monitoring.terminal import render
from sparc_stream.scores import BlindScore
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import (
    COMMAND,
    PATIENCE,
    SMALL,
    SMALL_OPTIONS,
    Gate,
    chain,
    cli,
    eventually,
    free_address,
    generated,
    line_with,
    needs,
    peer,
    running,
    started,
)
from tests.support.own_channels import AdjustableLaplace
from tests.support.small_link import DATA

NOISY = parse_channel("bec:0.27")
MARKUP = '<img src=x onerror="window.broken=1">[bold]"\\'


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as reply:
        return reply.read().decode()


def small_link(frames, **options):
    decoder = blocks.GampDecoder(SMALL, NOISY)
    decoder.name = MARKUP
    return link(SMALL, NOISY, decoder, frames, **options)


@pytest.fixture(scope="module")
def message():
    graph, _ = small_link(20)
    graph.run()
    return Reporter(graph, MARKUP + "\x1b[2J\n", 2.0).messages()[0]


@pytest.mark.parametrize("transport", ["inproc", "tcp"])
def test_a_monitor_that_joins_late_gets_the_sinks_totals(transport):
    graph, sink = small_link(None, transport=transport, frames_per_second=500)
    with (
        Monitor(graph, publish="tcp://127.0.0.1:*", interval=0.05) as monitor,
        contextlib.ExitStack() as watching,
    ):
        graph.start()
        eventually(lambda: sink.score.frame_errors)
        viewer = watching.enter_context(running("monitor", monitor.address, "--until-done"))
        assert json.loads(viewer.stdout.readline())["frames"] > 0
        graph.stop()
        graph.wait()
        last = json.loads(viewer.communicate()[0].splitlines()[-1])
    assert last["errors"]["reference"]["total"] == json.loads(json.dumps(sink.score.summary()))
    assert last["errors"]["blind"]["total"]["frames"] == sink.score.frames
    assert (last["state"], viewer.returncode) == ("finished", 0)


@pytest.mark.slow
def test_a_link_that_dies_goes_quiet_and_is_picked_up_again():
    address, other = free_address(), free_address()
    arguments = "link", *SMALL_OPTIONS, "--frames", 0, "--throttle", 100, "--publish"
    with (
        running("monitor", address, other, "--dashboard", "127.0.0.1:0") as monitor,
        running(*arguments, other),
    ):
        url = line_with(monitor.stderr, "Dashboard:").split()[1]
        lines = (line for line in map(json.loads, monitor.stdout) if address in line["title"])
        with running(*arguments, address):
            first = next(lines)
        assert "No statistics for" in next(line for line in lines if line["state"] == "quiet")["reason"]
        with running(*arguments, address):
            again = next(lines)
            assert fetch(url + "metrics").count("sparc_up{") == 2
    assert (first["state"], again["state"]) == ("running", "running")
    assert first["run"] != again["run"]


def test_metrics_parse_and_names_stay_text():
    graph, sink = small_link(100)
    with Monitor(graph, MARKUP, dashboard="127.0.0.1:0", interval=0.05) as monitor:
        graph.run()
        eventually(lambda: '"state": "finished"' in fetch(monitor.url + "links.json"))
        samples = [
            s
            for family in text_string_to_metric_families(fetch(monitor.url + "metrics"))
            for s in family.samples
        ]
        with pytest.raises(urllib.error.HTTPError, match="405") as refused:
            fetch(urllib.request.Request(monitor.url + "links.json", b"x"))
        refused.value.close()
        with pytest.raises(InputError, match="in use"), Monitor(graph, dashboard=monitor.url[7:-1]):
            pass
    assert all(sample.name.startswith("sparc_") for sample in samples)
    totals = {s.name: s.value for s in samples if s.labels == {"link": MARKUP, "kind": "reference"}}
    assert (totals["sparc_frames_total"], totals["sparc_section_errors_total"]) == (
        100,
        sink.score.section_errors,
    )
    assert any(sample.labels.get("block") == MARKUP for sample in samples)


def test_the_terminal_view_labels_each_kind_and_shows_names_as_text(message):
    board, screen = Board(), io.StringIO()
    board.accept("", json.dumps(message).encode())
    Console(file=screen, width=120).print(render(board, []))
    assert screen.getvalue().count(MARKUP) == 2
    assert "\x1b" not in screen.getvalue()
    assert "measured against the reference branch" in screen.getvalue()
    assert "estimated blind" in screen.getvalue()


def test_malformed_messages_are_counted_and_skipped(message):
    changes = [
        {"version": 2},
        {"frames": "9"},
        {"frames": float("nan")},
        {"errors": {"blind": {}}},
        {"blocks": [1]},
    ]
    bad = [b"", b"\xff", b"[]", b"[" * 10**5, *(json.dumps(message | change).encode() for change in changes)]
    address, board = free_address(), Board()
    with peer(zmq.XPUB, address) as pub, contextlib.closing(Subscriber([address], board)) as subscriber:
        pub.recv()
        for raw in [*bad, json.dumps(message | {"from_the_future": 1}).encode()]:
            pub.send(raw)
        assert eventually(lambda: subscriber.poll(0.1))[0]["frames"] == 20
        assert board.malformed == len(bad)
        pub.send(bytes(2**20 + 1))
        eventually(lambda: subscriber.poll(0.1) or board.malformed > len(bad))
        assert eventually(lambda: pub.send(json.dumps(message).encode()) or subscriber.poll(0.1))


def test_stuck_viewers_hold_nothing_up():
    graph, sink = small_link(3000)
    with contextlib.ExitStack() as viewers:
        with Monitor(
            graph, "x" * 400, publish=free_address(), dashboard="127.0.0.1:0", interval=0.001
        ) as monitor:
            viewers.enter_context(peer(zmq.SUB, monitor.address, bind=False)).subscribe(b"")
            for request in [
                b"GET /plotly.min.js HTTP/1.1\r\nHost: x\r\n\r\n" * 5,
                b"GET /met",
                b"\0\0\r\n\r\n",
            ]:
                port = int(monitor.url.rstrip("/").rpartition(":")[2])
                viewers.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(request)
            graph.run()
            assert len(json.loads(fetch(monitor.url + "links.json"))["links"][0]["history"]) <= 600
        assert sink.score.frames == 3000


@pytest.mark.parametrize("transport", ["inproc", "ipc"])
def test_a_users_block_can_show_a_counter(transport):
    class Counting(blocks.SignMapper):
        def statistics(self):
            return {"oddities": np.int64(3)}

    graph = chain(blocks.ArraySource([[1.0]]), Counting(), blocks.ArraySink(), transport=transport)
    graph.run()
    assert Reporter(graph, "link", 2.0).messages()[0]["counters"] == {"oddities": 3}


def test_a_stalled_consumer_is_named():
    gate, board = Gate(), Board()
    graph = chain(blocks.RandomSource(SMALL), blocks.Encoder(SMALL), gate)
    reporter = Reporter(graph, "link", window=0.05)
    with started(graph):
        eventually(
            lambda: (
                board.accept("", json.dumps(reporter.messages()[0]).encode())
                and board.links()[0]["health"] == "stalled"
            )
        )
        eventually(
            lambda: (
                board.accept("", json.dumps(reporter.messages()[0]).encode())
                and "for gate" in board.links()[0]["reason"]
            )
        )
        gate.opened.set()


@pytest.mark.slow
def test_decode_shows_lock_noise_and_faults(rng):
    samples = np.frombuffer(cli("encode", *SMALL_OPTIONS, input=bytes(3000)).stdout, "f4")
    address = free_address()
    with (
        peer(zmq.PUSH, address) as push,
        running("decode", *SMALL_OPTIONS, "--in", f"pull+{address}", "--dashboard", "0") as decode,
    ):
        url = line_with(decode.stderr, "Dashboard:").split()[1]
        push.send(b"odd")
        push.send((samples + 0.2 * rng.standard_normal(len(samples))).astype("f4"))
        [view] = eventually(
            lambda: [
                v
                for v in json.loads(fetch(url + "links.json"))["links"]
                if v["counters"]["good_frames"] == 58
            ]
        )
    assert (view["locked"], list(view["errors"]), view["counters"]["bad_messages"]) == (True, ["blind"], 1)
    assert view["noise_variance"] == pytest.approx(0.04, rel=0.25)
    assert view["predicted_ser"] < 1e-6


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("awgn:snr=100", (1.56, 1.65)),
        ("bec:0.1", (0.655, 0.8)),
        ("bsc:0.1", (0.375, 0.5)),
        ("z:0.1", (0.55, 0.7)),
        ("bpsk:snr=2", (0.52, 0.65)),
    ],
)
def test_the_blind_estimate_is_within_a_quarter_of_the_truth(text, rates):
    for rate in rates:
        code, channel = SparcCode(512, 64, rate), parse_channel(text)
        sent, received, _ = simulate(code, channel, 0, np.arange(200))
        result, blind = GampDecoder(code, channel).decode(received, posteriors=False), BlindScore(code)
        blind.add(vars(result))
        measured = np.mean(result.symbols != sent)
        assert 0.01 < measured < 0.5
        assert blind.score.ser == pytest.approx(measured, rel=0.25)


@pytest.mark.slow
def test_a_browser_sees_the_spectrum_what_was_removed_and_the_margin():
    from playwright.sync_api import expect, sync_playwright

    chromium = found_chromium()
    expect.set_options(timeout=60_000)
    code, channel = load_code("r1"), parse_channel("awgn:16dB")
    decoder, interferers = blocks.VampDecoder(code, channel), ["carrier:10dB,at=0.25"]
    graph, _ = link(
        code, channel, decoder, None, frames_per_second=50, waveform="ofdm", interferers=interferers
    )
    problems = []
    with (
        Monitor(graph, "radio", dashboard="127.0.0.1:0") as monitor,
        started(graph),
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("pageerror", problems.append)
        page.goto(monitor.url)
        expect(page.locator("[data-figure=fastest] b")).to_have_text("r2")
        assert float(page.locator("[data-figure=margin] b").inner_text()) == pytest.approx(
            15.3 - 5.8, abs=0.6
        )
        received, removed = page.evaluate("document.querySelector('.spectrum').data.map((t) => [t.x, t.y])")
        snrs = page.evaluate("document.querySelector('.snr').data.map((trace) => trace.y.at(-1))")
    (x, levels), (_, shares) = np.array(received), np.array(removed)
    assert x[levels.argmax()] == 0.25
    assert np.median(levels) == pytest.approx(10 * np.log10(0.08 * 256 / 208), abs=0.5)
    assert (shares[x == 0.25].min() > 0.9, shares[np.abs(x - 0.25) > 0.03].max()) == (True, 0)
    assert snrs == pytest.approx([16, 15.3, 5.8], abs=0.6)
    assert problems == []


def found_chromium():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    needs(chromium, "Chromium on the PATH: apt install chromium")
    return chromium


@pytest.mark.slow
def test_a_browser_sees_the_figures_move_and_the_ser_rise_in_a_fade():
    from playwright.sync_api import expect, sync_playwright

    chromium = found_chromium()
    expect.set_options(timeout=60_000)
    graph, noise = fading_link()
    problems, requests = [], []
    with (
        Monitor(graph, MARKUP, dashboard="127.0.0.1:0") as monitor,
        started(graph),
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("pageerror", problems.append)
        page.on("console", lambda entry: entry.type == "error" and problems.append(entry.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(monitor.url)
        health, ser, frames = map(page.locator, [".health", "[data-figure=ser] b", "[data-figure=frames] b"])

        expect(health).to_have_text("healthy")
        expect(ser).to_contain_text("<")
        expect(frames).not_to_have_text(frames.inner_text())
        expect(page.locator(".title")).to_have_text(MARKUP)
        expect(page.locator(".graph g")).to_have_count(7)

        graph.tune(noise, channel=channel_at(0.5))
        expect(health).to_have_text("failing")
        expect(page.locator(".reason")).to_contain_text("too noisy for this code's rate")
        assert float(ser.inner_text()) > 0.1
        assert page.evaluate("document.querySelector('.ser').data[0].y.at(-1)") > 0.1

        graph.tune(noise, channel=channel_at(0))
        expect(health).to_have_text("healthy")
        assert page.locator("img").count() == 0
    assert problems == []
    assert all(url.startswith(monitor.url) for url in requests)


def views(reporter, board=None):
    board = board or Board()
    for message in reporter.messages():
        assert board.accept("", json.dumps(message, allow_nan=False).encode())
    return board.links()


def test_two_branches_are_two_links_and_a_tap_is_none():
    mapper, sinks = blocks.SignMapper(), {text: blocks.SerSink(SMALL) for text in ("bec:0.01", "bec:0.45")}
    graph = chain(blocks.RandomSource(SMALL, 30), blocks.Encoder(SMALL), mapper, blocks.ArraySink())
    for text, sink in sinks.items():
        decoder = blocks.GampDecoder(SMALL, parse_channel("bec:0.1"), t_max=20, output="symbols")
        graph.connect(mapper, blocks.ChannelSimulator(parse_channel(text)), decoder, sink)
        graph.connect(decoder, blocks.ArraySink())
    graph.run()
    shown = [
        (
            view["title"],
            view["channel"],
            view["frames"],
            *(spans["total"]["fer"] for spans in view["errors"].values()),
            view["predicted_ser"] > 0.1,
        )
        for view in views(Reporter(graph, "x", 2))
    ]
    assert shown == [("x", "bec:0.01", 30, 0, 0, False), ("x/ser_sink_2", "bec:0.45", 30, 1, 1, True)]


def test_levels_keep_their_fractions_and_signs_and_metrics_their_units():
    class Probe(blocks.Throttle):
        code = channel = warning = 7  # which are nothing to a monitor

        def statistics(self):
            return {
                "gain": 0.37,
                "rssi_db": -71.0,
                "locked": "yes",
                "bad": float("nan"),
                "pushed_back_seconds": 0.5,
            }

    graph, board, screen = (
        chain(blocks.ByteSource(SMALL, bytes(60)), Probe(1e9), blocks.ByteSink(SMALL)),
        Board(),
        io.StringIO(),
    )
    graph.run()
    views(Reporter(graph, "x", 2), board)
    Console(file=screen, width=300).print(render(board, []))
    assert "probe: gain 0.37 · probe: rssi_db -71" in screen.getvalue()
    metrics = exposition(board).decode()
    for line in [
        'sparc_block_level{block="probe",figure="rssi_db",link="x"} -71.0',
        'sparc_counted_seconds_total{link="x",what="pushed_back"} 0.5',
        'sparc_counted_frames_total{link="x",what="good"} 2.0',
        'sparc_counted_bytes_total{link="x",what="data"} 60.0',
        'sparc_events_total{event="good_frames",link="x"} 2.0',
    ]:
        assert line in metrics


class Reporting(Block):
    def __init__(self, **statistics):
        self.given = statistics

    def work(self, frames):
        return frames

    def statistics(self):
        return self.given


def metrics_of(board):
    families = text_string_to_metric_families(exposition(board).decode())
    samples = [sample for family in families for sample in family.samples]
    return {(sample.name, sample.labels.get("figure")): sample.value for sample in samples}


def radio_link(*after, transport="inproc", frames=3):
    sender = blocks.RandomSource(SMALL, frames), blocks.Encoder(SMALL), blocks.Modulator(SMALL, "pilots")
    air = blocks.RadioSimulator(20), blocks.Demodulator(SMALL, parse_channel("awgn"), "pilots")
    return chain(*sender, *air, *after, transport=transport)


@pytest.mark.parametrize("transport", ["inproc", pytest.param("ipc", marks=pytest.mark.slow)])
def test_typed_figures_are_a_blocks_own_whatever_their_names_and_types(transport):
    typed = {"snr_db": Level(-7), "crc_failures": Count(2.5), "busy_seconds": Level(9), "gone": Level(None)}
    graph, board = radio_link(Reporting(**typed), blocks.ArraySink(), transport=transport), Board()
    graph.run()
    views(Reporter(graph, "link", 2), board)
    [view], metrics = board.links(), metrics_of(board)
    assert view["snr_db"] == pytest.approx(20, abs=2)
    assert "crc_failures" not in view["counters"]
    own = [text.removeprefix("reporting: ") for text in view["figures"] if text.startswith("reporting: ")]
    assert own == ["crc_failures 2.50", "snr_db -7", "busy_seconds 9"]
    assert metrics["sparc_block_count_total", "crc_failures"] == 2.5
    assert metrics["sparc_block_level", "snr_db"] == -7
    assert graph.statistics()["blocks"]["reporting"]["statistics"]["snr_db"] == -7


@pytest.mark.parametrize(("make", "value"), [(Count, -1), (Count, "3"), (Level, "high")])
def test_a_typed_figure_is_a_number(make, value):
    with pytest.raises(InputError, match=f"a {make.__name__} is a number"):
        make(value)


def test_no_bare_figure_vanishes_or_overrules_a_receiver():
    bare = {
        "snr_db": 99.0,
        "noise_variance": 3,
        "muted": True,
        "mode": "narrow",
        "scores": [1, 2],
        "warning": 4,
    }
    graph, board = radio_link(Reporting(**bare), blocks.ArraySink()), Board()
    graph.run()
    views(Reporter(graph, "link", 2), board)
    [view] = board.links()
    assert view["snr_db"] == pytest.approx(20, abs=2)
    found, *others = view["figures"]
    assert found == f"code {SMALL} on pilots"
    own = {text.removeprefix("reporting: ") for text in others}
    assert own == {"snr_db 99", "noise_variance 3", "muted 1", "mode narrow", "scores [1, 2]", "warning 4"}


def test_a_users_own_receiver_still_gives_the_links_snr():
    graph, board = chain(blocks.ArraySource([[1]]), Reporting(snr_db=12.0), blocks.ArraySink()), Board()
    graph.run()
    views(Reporter(graph, "link", 2), board)
    assert board.links()[0]["snr_db"] == 12


def test_measurements_expire_once_frames_have_stopped_coming():
    gate, board = Gate(), Board()
    with started(radio_link(gate)) as graph:
        assert gate.reached.wait(PATIENCE)
        views(Reporter(graph, "link", PATIENCE), board)
        assert metrics_of(board)["sparc_snr_db", None] == pytest.approx(20, abs=2)
        hasty = Reporter(graph, "link", 0.01)
        eventually(lambda: hasty.messages()[0]["snr_db"] is None)
        views(hasty, board)
        gate.opened.set()
    assert (metrics_of(board)["sparc_up", None], metrics_of(board)["sparc_locked", None]) == (1, 0)
    stale = {"sparc_snr_db", "sparc_noise_variance", "sparc_frequency_offset"}
    assert not stale & {name for name, _ in metrics_of(board)}


def test_a_link_that_is_no_longer_heard_keeps_its_totals_and_has_no_present_values(message, monkeypatch):
    board = Board()
    board.accept("", json.dumps(message).encode())
    assert {("sparc_frames_per_second", None), ("sparc_ser", None)} <= metrics_of(board).keys()
    monkeypatch.setattr("sparc_stream.monitoring.board.QUIET_SECONDS", -1)
    gauges = {name for name, _ in metrics_of(board) if not name.endswith("_total")}
    assert gauges == {"sparc_up"}
    assert metrics_of(board)["sparc_frames_total", None] == message["frames"]


def test_a_link_that_goes_on_reporting_its_end_has_no_present_values(monkeypatch):
    monkeypatch.setattr("sparc_stream.monitoring.board.QUIET_SECONDS", 0.2)
    graph, board = chain(blocks.ArraySource([[1]]), Reporting(power=1.5), blocks.ArraySink()), Board()
    graph.run()
    reporter = Reporter(graph, "link", 2)
    eventually(lambda: views(reporter, board)[0]["stale"])
    names = {name for name, _ in metrics_of(board)}
    assert not names & {"sparc_frames_per_second", "sparc_block_level", "sparc_counted_occurrences_total"}


def test_a_link_whose_frames_all_fail_their_crc_is_failing_and_carries_nothing():
    channel = parse_channel("awgn")
    front = (
        blocks.PatternSource(SMALL),
        blocks.Encoder(SMALL),
        blocks.GampDecoder(SMALL, channel, output="symbols"),
    )
    with started(chain(*front, blocks.ByteSink(SMALL), batch=1)) as graph:
        reporter = Reporter(graph, "x", 60)
        [view] = eventually(
            lambda: [view for view in views(reporter) if view["counters"]["crc_failures"] > 50]
        )
    assert (view["health"], view["info_bits_per_second"]) == ("failing", 0)
    assert "100.0% of frames fail their CRC; they decode" in view["reason"]


@pytest.mark.parametrize("throttled", [True, False])
def test_a_slow_link_stays_healthy_at_its_true_rate_until_its_frames_stop(throttled):
    class Played:
        """A graph's statistics at any time: a frame every 5 seconds, until the sixth."""

        named_blocks, seconds = dict.fromkeys("ab"), 0

        def statistics(self):
            report = {"frames_out": 0, "busy_seconds": 0, "age_seconds": 0, "workers": 1, "backlog": 9}
            report |= {
                **dict.fromkeys(("frames_in", "frames_done"), min(int(self.seconds // 5) + 1, 6)),
                "kinds": {},
                "statistics": {"most_frames_per_second": 0.2} if throttled else {},
            }
            return {
                "state": "running",
                "seconds": self.seconds,
                "blocks": {"a": report | {"fed_by": []}, "b": report | {"fed_by": ["a"]}},
            }

    reporter, shown = Reporter(graph := Played(), "x", 2), {}
    for graph.seconds in np.arange(0.25, 50, 0.5).tolist():
        [shown[graph.seconds]] = views(reporter)
    assert {view["health"] for seconds, view in shown.items() if seconds < 40} == {"healthy"}
    assert {view["health"] for seconds, view in shown.items() if seconds > 41} == {"stalled"}
    assert {
        view["frames_per_second"] for seconds, view in shown.items() if 5 * (not throttled) < seconds < 30
    } == {0.2}


def test_a_channel_that_is_a_dataclass_and_a_block_whose_statistics_fail(caplog):
    class Broken(blocks.SignMapper):
        def statistics(self):
            raise KeyError("oops")

    graph, _ = link(SMALL, channel := AdjustableLaplace([0.4]), blocks.GampDecoder(SMALL, channel), 5)
    graph.run()
    assert views(Reporter(graph, "x", 2))[0]["predicted_ser"] == theory.predicted_ser(SMALL, channel)
    with Monitor(
        graph := chain(blocks.ArraySource([[1.0]]), Broken(), blocks.ArraySink()), publish=free_address()
    ):
        graph.run()
    assert "no statistics could be gathered: KeyError" in caplog.text


@pytest.mark.slow
def test_until_done_does_not_outlive_a_killed_link():
    address = free_address()
    with running("monitor", address, "--until-done") as monitor:
        with running("link", *SMALL_OPTIONS, "--frames", 0, "--throttle", 20, "--publish", address):
            assert monitor.stdout.readline()
        assert "never said that it had ended" in monitor.communicate()[1]
    assert monitor.returncode == 1


@pytest.mark.parametrize("links", [1, 3, 10, 30])
def test_the_terminal_view_fits_80_by_24(links, message):
    board = Board()
    for number in range(links):
        board.accept("", json.dumps(message | {"link": f"link {number}"}).encode())
    console = Console(file=io.StringIO(), width=80, height=24)
    console.print(render(board, []))
    lines = console.file.getvalue().splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    shown = sum(any(f"link {number} " in line for line in lines) for number in range(links))
    assert shown == links or f"and {links - shown} more" in lines[-2]


def test_q_quits_the_terminal_view():
    child, terminal = pty.fork()
    if not child:
        os.execv(COMMAND[0], [*COMMAND, "monitor", free_address()])
    with open(terminal, "r+b", 0) as screen:
        seen = b""
        while b"q quits" not in seen:
            seen += screen.read(4096)
        screen.write(b"q")
        with contextlib.suppress(OSError):
            while screen.read(4096):
                pass
        assert os.waitpid(child, 0)[1] == 0


def verdict(graph):
    board = Board()
    board.accept("", json.dumps(Reporter(graph, "link", 2.0).messages()[0]).encode())
    [view] = board.links()
    return view


@pytest.mark.parametrize(("kept", "health"), [(20, "finished"), (19, "incomplete")])
def test_the_last_verdict_says_if_data_is_missing(kept, health):
    symbols = generated(blocks.ByteSource(SMALL, DATA)).data[:kept]
    graph = chain(blocks.ArraySource(symbols), blocks.ByteSink(SMALL))
    graph.run()
    assert verdict(graph)["health"] == health
    assert ("the last frame did not arrive" in verdict(graph)["reason"]) == (health == "incomplete")


def test_a_sink_that_is_stuck_delivers_nothing():
    gate = Gate()
    with started(chain(blocks.RandomSource(SMALL, 5), gate)) as graph:
        assert gate.reached.wait(60)
        view = verdict(graph)
        gate.opened.set()
    assert (view["health"], view["frames_per_second"]) == ("idle", 0)
