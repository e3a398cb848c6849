"""From a flowgraph's counters to statistics messages, one for each branch."""

import functools
import math
import secrets
from typing import Any

from sparc_stream.channels.base import Channel, derived
from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.monitoring.branches import Branch, branches
from sparc_stream.monitoring.figures import MEASUREMENTS, BlockFigures, Figures
from sparc_stream.monitoring.message import KINDS, RADIO_FIGURES, SPECTRUM, VERSION, Message
from sparc_stream.monitoring.setup import Described, LinkSetup, Receiving
from sparc_stream.monitoring.window import PATIENCE, Reading, Window
from sparc_stream.runtime.flowgraph import Flowgraph
from sparc_stream.scores import Score
from sparc_stream.theory.prediction import predicted_ser

_PASSED_ON = (
    "locked",
    "noise_variance",
    *RADIO_FIGURES,
    "mirrored",
    "failure_cause",
    "fastest_preset",
    "notched_share",
    "signal_rate",
    "share_received",
)


class Reporter:
    def __init__(self, graph: Flowgraph, name: str, window: float) -> None:
        self._graph, self._name, self._seconds = graph, name, window
        self._run, self._number = secrets.token_hex(8), 0
        self._windows: dict[str, Window] = {}  # by sink
        self._measured: dict[str, tuple[float, float]] = {}  # its receiver's count of frames, and since when

    def messages(self) -> list[Message]:
        snapshot = self._graph.statistics()
        found = branches(snapshot["blocks"])
        self._number += 1
        return [
            {
                "version": VERSION,
                "link": f"{self._name}/{branch.chain[-1]}" if place else self._name,
                "run": self._run,
                "number": self._number,
                "state": snapshot["state"],
                "seconds": snapshot["seconds"],
                "branches": len(found),
                **self._describe(branch, snapshot),
            }
            for place, branch in enumerate(found)
        ]

    def _describe(self, branch: Branch, snapshot: dict[str, Any]) -> Message:
        sink, reports = branch.chain[-1], {name: snapshot["blocks"][name] for name in branch.blocks}
        blocks = self._graph.named_blocks
        receivers = [name for name in reports if isinstance(blocks[name], Receiving)]
        each = {
            name: BlockFigures(report["statistics"], report["kinds"], name in receivers)
            for name, report in reports.items()
        }
        in_order = [name for name in reports if name not in branch.chain] + branch.chain
        figures = _link_figures({name: each[name].link for name in in_order}, receivers)
        if snapshot["state"] == "running":
            self._expire_measurements(sink, figures, snapshot["seconds"])
        now = Reading(snapshot["seconds"], reports[sink]["frames_done"], reports, figures)
        then, elapsed, overdue = self._windows.setdefault(sink, Window(self._seconds)).advance(now)

        def recent(name: str, counter: str) -> float:
            return max(reports[name][counter] - (then.blocks[name][counter] if then.blocks else 0), 0)

        scores = {kind: figures.scores[kind] for kind in KINDS if kind in figures.scores}
        windows = {kind: score - then.figures.scores.get(kind, Score()) for kind, score in scores.items()}
        lately = {
            name: max(count - then.figures.counters.get(name, 0), 0)
            for name, count in figures.counters.items()
        }
        arrived, decoded = now.frames - then.frames, windows.get("blind", Score())
        code, channels = self._setup(branch)
        delivered = max(arrived - lately.get("crc_failures", 0), 0) * (code.message_bits if code else 0)
        if "good_bits" in figures.named:  # its frames may be of several sizes
            delivered = figures.named["good_bits"] - then.figures.named.get("good_bits", 0)
        elif decoded.frames and "crc_failures" not in lately:
            delivered = arrived * decoded.bits / decoded.frames
        return {
            "code": str(code or ""),
            "code_name": figures.named.get("code", ""),
            "waveform": figures.named.get("waveform", ""),
            "frames_by_code": figures.named.get("frames_by_code", {}),
            "channel": ", then ".join(map(str, channels)),
            "predicted_ser": _prediction(code, channels, figures.named.get("equivalent_noise_variance")),
            "errors": {
                kind: {"total": scores[kind].summary(), "window": windows[kind].summary()} for kind in scores
            },
            "frames": reports[sink]["frames_in"],
            "frames_per_second": arrived / elapsed,
            "info_bits_per_second": delivered / elapsed,
            "mean_iterations": decoded.mean_iterations if decoded.frames else None,
            "latency_seconds": recent(sink, "age_seconds") / taken
            if (taken := recent(sink, "frames_in"))
            else None,
            "overdue": overdue,
            "shortfall": figures.named.get("shortfall") if snapshot["state"] == "finished" else None,
            **{name: figures.named.get(name) for name in _PASSED_ON},
            **{name: figures.named.get(name, []) for name in SPECTRUM},
            **{name: figures.named.get(name, "") for name in ("overflow", "warning")},
            # The first release listed levels among the counters, and its readers may look for them there.
            "counters": {name: level for name, level in figures.levels.items() if level >= 0}
            | figures.counters,
            "recent_counters": lately,
            "blocks": [
                {
                    "name": name,
                    "fed_by": report["fed_by"],
                    "frames": max(report["frames_in"], report["frames_out"]),
                    "load": recent(name, "busy_seconds")
                    / max(now.seconds - then.seconds, 1e-9)
                    / max(report["workers"], 1),
                    "backlog": report["backlog"] + each[name].link.levels.get("queued_frames", 0),
                    "levels": each[name].levels,
                    "counts": each[name].counts,
                    "texts": each[name].texts,
                }
                for name, report in reports.items()
            ],
        }

    def _expire_measurements(self, sink: str, figures: Figures, now: float) -> None:
        """A receiver keeps what it measured on its last frame, which soon says nothing about the present."""
        frames = figures.named.get("measured_frames")
        if frames is None:
            return
        earlier, since = self._measured.get(sink, (None, now))
        if frames != earlier:
            self._measured[sink] = frames, now
        elif now - since > PATIENCE * self._seconds:
            for name in (*MEASUREMENTS, "fastest_preset"):
                figures.named.pop(name, None)
            figures.named["locked"] = False

    def _setup_of(self, name: str) -> LinkSetup:
        block = self._graph.named_blocks[name]
        return block.setup() if isinstance(block, Described) else LinkSetup()

    def _setup(self, branch: Branch) -> tuple[CodeParameters | None, list[Channel]]:
        """The last decoder's code, and the channels simulated before it, or else the one that it assumes."""
        found, simulated = (LinkSetup(), list[Channel]()), list[Channel]()
        for setup in map(self._setup_of, branch.chain):
            simulated += filter(None, [setup.simulated])
            if setup.code:
                found, simulated = (setup, simulated), []
        return found[0].code, found[1] or list(filter(None, [found[0].assumed])) or simulated


def _link_figures(by_block: dict[str, Figures], receivers: list[str]) -> Figures:
    """Where a link has a receiver, no other block's figure passes for one that a receiver measures."""
    parts = [
        figures.without_receiver() if receivers and name not in receivers else figures
        for name, figures in by_block.items()
    ]
    return functools.reduce(Figures.then, parts, Figures())


def _prediction(
    code: CodeParameters | None, channels: list[Channel], measured_noise: float | None
) -> float | None:
    if code is None or not code._has_theory or len(channels) != 1:
        return None
    [channel] = channels
    if isinstance(channel, GaussianNoise) and measured_noise is not None:  # any fading is in the measurement
        tenths = round(-100 * math.log10(min(max(measured_noise, 1e-9), 1e9)))
        channel = (Bpsk if channel.binary_input else Awgn)(10 ** (tenths / 100))
    try:
        return derived(channel, _predicted, code)
    except InputError:  # a channel that is for decoding only cannot be predicted
        return None


def _predicted(channel: Channel, code: CodeParameters) -> float:
    return predicted_ser(code, channel)
