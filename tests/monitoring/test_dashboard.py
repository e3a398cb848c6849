"""The dashboard's server, and its page in a browser."""

import shutil
import urllib.error
import urllib.request

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sparc_stream import InputError, blocks, load_code, parse_channel
from sparc_stream.flowgraphs.fading import channel_at, fading_link
from sparc_stream.flowgraphs.link import link
from sparc_stream.monitoring import Monitor
from tests.support.helpers import eventually, needs, started
from tests.support.monitoring import MARKUP, fetch, small_link


def found_chromium():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    needs(chromium, "Chromium on the PATH: apt install chromium")
    return chromium


def test_metrics_parse_and_names_stay_text():
    graph, sink = small_link(100)
    with Monitor(graph, MARKUP, dashboard="127.0.0.1:0", interval=0.05) as monitor:
        graph.run()
        eventually(lambda: '"state": "finished"' in fetch(monitor.url + "links.json"))
        families = text_string_to_metric_families(fetch(monitor.url + "metrics"))
        samples = [sample for family in families for sample in family.samples]
        with pytest.raises(urllib.error.HTTPError, match="405") as refused:
            fetch(urllib.request.Request(monitor.url + "links.json", b"x"))
        refused.value.close()
        same_address = monitor.url.removeprefix("http://").removesuffix("/")
        with pytest.raises(InputError, match="in use"), Monitor(graph, dashboard=same_address):
            pass
    assert all(sample.name.startswith("sparc_") for sample in samples)
    totals = {s.name: s.value for s in samples if s.labels == {"link": MARKUP, "kind": "reference"}}
    assert totals["sparc_frames_total"] == 100
    assert totals["sparc_section_errors_total"] == sink.score.section_errors
    assert any(sample.labels.get("block") == MARKUP for sample in samples)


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
    frequencies, levels = np.array(received)
    _, shares = np.array(removed)
    assert frequencies[levels.argmax()] == 0.25
    assert np.median(levels) == pytest.approx(10 * np.log10(0.08 * 256 / 208), abs=0.5)
    assert shares[frequencies == 0.25].min() > 0.9
    assert shares[np.abs(frequencies - 0.25) > 0.03].max() == 0
    assert snrs == pytest.approx([16, 15.3, 5.8], abs=0.6)
    assert problems == []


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
