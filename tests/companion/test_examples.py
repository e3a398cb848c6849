"""The example .grc files, compiled by GNU Radio and run as programs."""

import socket
import subprocess

import pytest

from tests.support.helpers import PATIENCE, eventually, running

DATAGRAMS_UNDER_WAY = 20  # few enough for the sockets' buffers to hold


@pytest.mark.slow
def test_the_example_carries_a_file_and_fails_on_a_mistyped_code(example, home, rng):
    command = example("link")
    data = rng.bytes(30_000)
    (home / "message.txt").write_bytes(data)
    subprocess.run(command, check=True, timeout=100)
    assert (home / "copy.txt").read_bytes() == data
    done = subprocess.run([*command, "--code", "r9"], capture_output=True, text=True, timeout=100)
    assert done.returncode == 1
    assert "cannot start: there is no code file r9" in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_the_example_carries_1000_udp_datagrams_intact_and_in_order(example, rng):
    sizes = [1, 1500, *rng.integers(1, 1501, 998)]
    datagrams = [rng.bytes(size) for size in sizes]
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        entrance = spare.getsockname()
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        ours.settimeout(0.2)

        def echoes():
            ours.sendto(b"hello", entrance)
            try:
                return ours.recv(2000)
            except TimeoutError:
                return None

        with running("--in-port", entrance[1], "--out-port", ours.getsockname()[1], command=example("udp")):
            eventually(echoes)
            ours.settimeout(PATIENCE)
            ours.sendto(b"begin", entrance)
            while ours.recv(2000) != b"begin":
                pass  # a late echo of "hello"
            received = []
            for count, datagram in enumerate(datagrams):
                ours.sendto(datagram, entrance)
                if count >= DATAGRAMS_UNDER_WAY:
                    received.append(ours.recv(2000))
            received += [ours.recv(2000) for _ in range(DATAGRAMS_UNDER_WAY)]
            longest = rng.bytes(65_507)
            ours.sendto(longest, entrance)
            assert ours.recv(2**16) == longest
    assert received == datagrams


@pytest.mark.slow
def test_the_example_shows_the_status_in_stock_widgets(example, flowgraph):
    example("status")
    script = """
from PyQt5 import Qt
import sparc_status
application = Qt.QApplication([])
window = sparc_status.sparc_status()
boxes = window._show_snr_win, window._show_missing_win
snr, missing = (box.findChildren(Qt.QLineEdit)[-1] for box in boxes)
shown = []

def look():
    if not shown and snr.text() not in ("", "nan"):
        shown.append([float(snr.text()), missing.text(), bool(window.show_lost.numberControl.curState)])
        window.set_snr_db(4)
    if shown and window.show_lost.numberControl.curState:
        window.set_snr_db(12)
    if missing.text() not in ("", "0"):
        application.quit()

timer = Qt.QTimer(timeout=look)
timer.start(20)
window.start()
application.exec_()
window.stop()
window.wait()
answer(shown=shown)
"""
    [[snr_db, missing, lost]] = flowgraph(script, QT_QPA_PLATFORM="offscreen").shown
    assert (snr_db, missing, lost) == (pytest.approx(12, abs=1), "0", False)


@pytest.mark.slow
def test_a_flowgraph_ends_though_its_messages_cannot_be_written(example, home, rng):
    data = rng.bytes(5000)
    (home / "message.txt").write_bytes(data)
    with open("/dev/full", "w") as full:
        subprocess.run(example("link"), stderr=full, timeout=PATIENCE)
    assert (home / "copy.txt").read_bytes() == data


@pytest.mark.slow
def test_the_children_end_with_a_killed_flowgraph(example, home):
    (home / "long").write_bytes(b"x" * 2**24)
    with running("--source", "long", "--sink", "/dev/stdout", command=example("link")) as flowgraph:
        assert flowgraph.stdout.read(1) == "x"
        flowgraph.kill()
        flowgraph.communicate(timeout=60)  # they share its standard output, which ends when the last one has
