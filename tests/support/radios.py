"""Both ends of a radio link, with no sockets."""

from dataclasses import dataclass

import numpy as np

from sparc_stream import Block, Frames, Port, blocks, parse_channel, sign_map
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.blocks.support.failures import FailureCauses
from sparc_stream.blocks.support.front_end import front_end
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.base import Chunk, Reader
from sparc_stream.radio.simulator.impairments import Air, Impairment
from sparc_stream.radio.waveforms.framing import layout_named
from sparc_stream.radio.waveforms.transmitter import Transmitter
from sparc_stream.simulation.frames import random_symbols

ECHOES = [0.7j, 0, 0, 1, 0, -0.4, 0, 0, 0, 0, 0, 0, 0.3 + 0.3j]


def waveform_for(name, code, kind=SAMPLE_TYPES["complex64"], framing="preamble"):
    return layout_named(name).of(code, kind.width, framing)


def transmit(
    code, sent, waveform="plain", kind="complex64", framing="preamble", signs=False, gap=0, **levels
):
    """The stream of the messages in `sent`. With a gap, each frame is a burst followed by that many zeros."""
    codewords = code.encode(sent)
    kind = SAMPLE_TYPES[kind]
    if waveform == "plain":
        levels.setdefault("amplitude", 1 / kind.headroom)
    transmitter = Transmitter(waveform_for(waveform, code, kind, framing), **levels)
    bursts = transmitter.send(sign_map(codewords) if signs else codewords, np.full(len(sent), gap > 0))
    parts = []
    for burst in bursts:
        parts += [kind.from_signal(np.concatenate(burst))[0], np.zeros(gap, kind.item)]
    return np.concatenate([*parts, kind.from_signal(transmitter.end_burst())[0]])


def burst(code, waveform, frames=2, **options):
    """The stream that carries some random messages."""
    return transmit(code, random_symbols(code, 0, np.arange(frames)), waveform, **options)


def air(items, snr_db=None, amplitude=0.2, **impairments):
    """The items after a simulated radio. The SNR is over the whole band."""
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


class DelayLine(Block):
    """Delays a stream, silences a slice of it, and cuts it into rows of length `row`, if that is given."""

    input = Port("iq")

    def __init__(self, delay=0, row=None, silent=slice(0, 0), keeps_meta=True):
        self.held = np.zeros(delay, "c8")
        self.row = row
        self.silent = silent
        self.keeps_meta = keeps_meta
        self.samples_in = 0
        self.rows_out = 0

    def work(self, frames):
        for k, samples in enumerate(frames.data):
            places = self.samples_in + np.arange(len(samples))
            self.samples_in += len(samples)
            silenced = (self.silent.start <= places) & (places < self.silent.stop)
            self.held = np.append(self.held, np.where(silenced, 0, samples))
            self.meta = frames[k : k + 1].meta if self.keeps_meta else {}
            if self.row is None:
                yield self.cut(len(samples))
            else:
                while len(self.held) >= self.row:
                    yield self.cut(self.row)

    def cut(self, count):
        row, self.held = np.split(self.held, [count])
        self.rows_out += 1
        return Frames([row], [self.rows_out], self.meta)

    def finish(self):
        return self.cut(len(self.held)) if len(self.held) else None


class _Replay(Reader):
    def __init__(self, chunks, kind):
        self.chunks = list(chunks)[::-1]
        self.kind = kind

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
    if isinstance(chunks, np.ndarray):
        chunks = pieces(chunks, 8191)
    source._reader = _Replay(chunks, source._kind)
    chain = [block for block in (tuner, cleaner, demodulator) if block]
    batches = []
    for row in source._rows_and_silences():
        batches += through(chain, [], "input_paused") if row is None else through(chain, [row])
    return [*batches, *through(chain, [], "finish")], demodulator


def codes_found(chunks, codes=None, **options):
    """The fingerprint of each frame that a receiver of any waveform finds, and its demodulator."""
    batches, demodulator = demodulated(codes, chunks, None, **options)
    return [key for batch in batches for key in batch.meta["code"].tolist()], demodulator


def through(chain, rows, then=None):
    """What comes out of blocks in turn. `then` names a method that each is to call after its work."""
    for block in chain:
        rows = [each for row in rows for each in block.work(row)]
        if then and hasattr(block, then):
            rows += getattr(block, then)()
    return rows


def hear(code, sent, chunks, waveform="plain", kind="complex64", channel="awgn", decoder="gamp", **options):
    """Receive and decode a stream, and compare the results with the messages in `sent`."""
    batches, demodulator = demodulated(code, chunks, waveform, kind, channel, **options)
    decoding = blocks.Decoder(code, parse_channel(channel), algorithm=decoder, t_max=60)
    results = []
    for batch in batches:
        for result in decoding.work(batch):
            results += decoding.pass_on(result)
    results += decoding.pass_on_rest()
    frames = [batch[k : k + 1] for batch in results for k in range(len(batch))]
    failure_causes = FailureCauses(FaultLog())
    good = []
    causes = []
    for frame in frames:
        if matches := np.flatnonzero((sent == frame.data).all(axis=1)).tolist():
            good += matches
        else:
            failure_causes.examine(code, frame.meta, [True], "")
            causes.append(failure_causes.cause)
    faults = demodulator._faults
    faults.counts["completed_frames"] += decoding.statistics().get("completed_frames", 0)
    return Heard(good, len(frames), faults, demodulator.statistics(), causes)
