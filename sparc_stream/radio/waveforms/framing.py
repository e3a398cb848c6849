"""The choices of framing and waveform, and checks that they suit the other settings.

A *framing* is the way that the starts of frames are marked: by a preamble, by a GNU Radio tag, by sending
each frame as one PDU, or not at all ("aligned": the frames lie end to end from the stream's start).
A *layout* is a subclass of `Waveform`, before it is given a code.
"""

from sparc_stream.channels.base import Channel
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import Endpoint
from sparc_stream.formats.samples import BITS, SampleType
from sparc_stream.radio.waveforms.base import Waveform
from sparc_stream.radio.waveforms.ofdm import Ofdm
from sparc_stream.radio.waveforms.pilots import Pilots
from sparc_stream.radio.waveforms.plain import Plain

FRAMINGS = ("preamble", "tag", "pdu", "aligned")
WAVEFORMS: dict[str, type[Waveform]] = {layout.name: layout for layout in (Plain, Pilots, Ofdm)}
LENGTH_TAG = "packet_len"  # the key of GNU Radio's tag that gives a packet's length

# The default rms of I and of Q. A Gaussian signal then leaves the unit circle once in 270,000 samples.
DEFAULT_AMPLITUDE = 0.2


def valid_framing(framing: str) -> str:
    if framing not in FRAMINGS:
        raise InputError(f"framing must be one of {', '.join(FRAMINGS)}, got {framing!r}")
    return framing


def check_endpoint(framing: str, endpoint: Endpoint) -> None:
    """Refuse a framing that the endpoint cannot carry."""
    if valid_framing(framing) == "tag" and not endpoint.tags:
        raise InputError(f"tag framing needs a socket with ?tags, got {endpoint}")
    if framing == "pdu" and not endpoint.pdu:
        raise InputError(f"pdu framing needs a socket with ?pdu, got {endpoint}")


def check_hard_bits(kind: SampleType, channel: Channel) -> None:
    if kind is BITS and channel.alphabet != (-1, 1):
        raise InputError(f"hard bits suit a channel with two outputs, such as bsc:0.05, not {channel}")


def layout_named(name: str) -> type[Waveform]:
    if name not in WAVEFORMS:
        raise InputError(f"the waveform must be one of {', '.join(WAVEFORMS)}, got {name!r}")
    return WAVEFORMS[name]


def usual_sample_type(layout: type[Waveform]) -> str:
    return "complex64" if layout.needs_iq else "float32"


def check_tunable(layout: type[Waveform]) -> None:
    if not layout.recovers_timing:
        raise InputError(
            f"the {layout.name} waveform fills its whole band and has no timing recovery, so it cannot go "
            "on a carrier or change its rate; use the waveform ofdm"
        )
