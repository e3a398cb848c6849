"""Both ends of a radio link, with no sockets."""

from dataclasses import dataclass

import numpy as np

from sparc_stream import blocks, parse_channel, sign_map
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.failures import FailureCauses
from sparc_stream.blocks.support.front_end import front_end
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.base import Chunk, Reader
from sparc_stream.radio.simulator.impairments import Air, Impairment
from sparc_stream.radio.waveforms.framing import Transmitter, layout_named

ECHOES = [0.7j, 0, 0, 1, 0, -0.4, 0, 0, 0, 0, 0, 0, 0.3 + 0.3j]


def waveform_for(name, code, kind=SAMPLE_TYPES["complex64"], framing="preamble"):
    return layout_named(name).of(code, kind.width, framing)


def transmit(
    code, sent, waveform="plain", kind="complex64", framing="preamble", signs=False, gap=0, **levels
):
    """The stream. With a gap, each frame is a burst with that many zeros after it."""
    codewords, kind = code.encode(sent), SAMPLE_TYPES[kind]
    if waveform == "plain":
        levels.setdefault("amplitude", 1 / kind.headroom)
    transmitter = Transmitter(waveform_for(waveform, code, kind, framing), **levels)
    bursts = transmitter.send(sign_map(codewords) if signs else codewords, np.full(len(sent), gap > 0))
    parts = []
    for burst in bursts:
        parts += [kind.from_signal(np.concatenate(burst))[0], np.zeros(gap, kind.item)]
    return np.concatenate([*parts, kind.from_signal(transmitter.end())[0]])


def air(items, snr_db=None, amplitude=0.2, **impairments):
    """The SNR is over the whole band."""
    deviation = 0 if snr_db is None else amplitude * 10 ** (-snr_db / 20)
    return Air(Impairment(**impairments), 0).carry(items, amplitude, deviation)


def pieces(items, size):
    return [Chunk(items[first : first + size], first) for first in range(0, len(items), size)]


@dataclass
class Heard:
    good: list  # the numbers of the frames that decode
    found: int
    faults: FaultLog
    figures: dict
    causes: list  # one for each frame that does not


class _Replay(Reader):
    def __init__(self, chunks, kind):
        self.chunks, self.kind = list(chunks)[::-1], kind

    def read(self):
        self.ended = len(self.chunks) <= 1
        return self.chunks.pop() if self.chunks else None


def demodulated(
    code, chunks, waveform="plain", kind="complex64", channel="awgn", framing="preamble", **options
):
    """The batches that decode's blocks find in a live stream, and its demodulator.

    A chunk of None is a pause. An array is cut into chunks.
    """
    where = {"tag": "pull+ipc://unopened?tags", "pdu": "pull+ipc://unopened?pdu"}.get(framing, "-")
    settings = {"waveform": waveform, "sample_type": kind, "framing": framing, **options}
    source, tuner, cleaner, demodulator = front_end(code, parse_channel(channel), where, **settings)
    source._reader = _Replay(pieces(chunks, 8191) if isinstance(chunks, np.ndarray) else chunks, source._kind)
    chain = [block for block in (tuner, cleaner, demodulator) if block]
    batches = []
    for row in source._rows_and_silences():
        batches += through(chain, [], "input_paused") if row is None else through(chain, [row])
    return [*batches, *through(chain, [], "finish")], demodulator


def through(chain, rows, then=None):
    """What comes out of blocks in turn. `then` names a method that each is to call after its work."""
    for block in chain:
        rows = [each for row in rows for each in block.work(row)]
        if then and hasattr(block, then):
            rows += getattr(block, then)()
    return rows


def hear(code, sent, chunks, waveform="plain", kind="complex64", channel="awgn", decoder="gamp", **options):
    batches, demodulator = demodulated(code, chunks, waveform, kind, channel, **options)
    decoding = blocks.Decoder(code, parse_channel(channel), algorithm=decoder, t_max=60)
    results = [
        each for batch in batches for result in decoding.work(batch) for each in decoding.pass_on(result)
    ]
    frames = [batch[k : k + 1] for batch in [*results, *decoding.pass_on_rest()] for k in range(len(batch))]
    failure_causes, good, causes = FailureCauses(FaultLog()), [], []
    for frame in frames:
        if matches := np.flatnonzero((sent == frame.data).all(axis=1)).tolist():
            good += matches
        else:
            failure_causes.examine(code, frame.meta, [True], "")
            causes.append(failure_causes.cause)
    faults = demodulator._faults
    faults.counts["completed_frames"] += decoding.statistics().get("completed_frames", 0)
    return Heard(good, len(frames), faults, demodulator.statistics(), causes)
