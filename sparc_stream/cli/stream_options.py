"""The options that `encode` and `decode` share: --in and --out, and the form of the samples."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from sparc_stream.cli.help_pages import Heading

_DEFAULT_TAG_KEY = "packet_len"  # a copy of `framing.LENGTH_TAG`, since importing that would slow --help down

SOCKETS_HELP = """\
A socket as --in is pull+, sub+ or req+tcp://HOST:PORT.
A socket as --out is push+, pub+ or rep+tcp://HOST:PORT.
Either may end in ? and options, joined by commas:
  bind, connect      which of the two this end does
  tags, pdu, vlen=N  as at the GNU Radio end
  end                an empty message ends the stream
  key=TEXT           a PUB/SUB topic
  keys=FILE          encrypt, with a file from `sparc-stream keygen`"""

Input = Annotated[
    str,
    Option("--in", metavar="FILE", help="A file, or a socket as below.", show_default="standard input (-)"),
]
Output = Annotated[
    str, Option("--out", metavar="FILE", help="A file, or a socket.", show_default="standard output (-)")
]
IdleExit = Annotated[
    float | None, Heading.LIVE.option(metavar="SECONDS", help="End once the input is silent this long.")
]
ForCompanion = Annotated[
    bool, Option("--for-companion", hidden=True, help="Report the status to a Companion block.")
]


@dataclass(frozen=True)
class SampleOptions:
    """The form of the samples. The fields are keywords of `front_end` and `back_end`, in blocks/support."""

    sample_type: Annotated[
        str | None,
        Option(
            "--type",
            metavar="TYPE",
            help="The sample type. IQ: complex64 (or cf32), cs16 (or sc16), cs8 or cu8. "
            "Real or audio: float32, int16, int8 or bits.",
            show_default="from the file, or else float32 for plain and complex64 for the other waveforms",
        ),
    ] = None
    sample_rate: Annotated[
        float | None,
        Heading.TUNING.option(
            metavar="HZ", help="The rate of the file or the socket. An input's header overrules it."
        ),
    ] = None
    signal_rate: Annotated[
        float | None,
        Heading.TUNING.option(
            metavar="HZ",
            help="The waveform's own sample rate, the same at both ends. ofdm spans 82% of it.",
            show_default="the sample rate",
        ),
    ] = None
    carrier: Annotated[
        float,
        Heading.TUNING.option(
            metavar="HZ",
            help="The signal's centre in the band of the samples. With a real --type or a mono WAV file, "
            "the signal is audio on this carrier.",
        ),
    ] = 0.0
    framing: Annotated[
        str,
        Heading.FRAMING.option(
            metavar="preamble|tag|pdu|aligned", help="What marks a frame's start, on the plain waveform."
        ),
    ] = "preamble"
    tag_key: Annotated[
        str, Heading.FRAMING.option(metavar="KEY", help="The stream tag on a frame's first sample.")
    ] = _DEFAULT_TAG_KEY

    @property
    def has_own_tag_key(self) -> bool:
        return self.tag_key != _DEFAULT_TAG_KEY
