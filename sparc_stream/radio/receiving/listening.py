"""What a receiver is to listen for: each code that it knows, in each waveform that the samples can hold.

The `Demodulator` block makes a `Listening` from its settings, and gives the resulting waveforms to its
`Receiver`. A *layout* is a subclass of `Waveform`, before it is given a code.

The *width* of an item, which is one sample, is 1 if it is real and 2 if it is I and Q. A *framing* is the way
that the starts of frames are marked (waveforms/framing.py).
"""

from sparc_stream.base.checks import real_number
from sparc_stream.channels.base import Channel
from sparc_stream.codes.book import CodeBook
from sparc_stream.errors import InputError
from sparc_stream.formats.samples import SAMPLE_TYPES, SampleType
from sparc_stream.radio.receiving.deframers import Marking
from sparc_stream.radio.receiving.receiver import load_kernels
from sparc_stream.radio.waveforms.base import Waveform
from sparc_stream.radio.waveforms.framing import WAVEFORMS, layout_named, usual_sample_type, valid_framing

_IQ, _FLOATS = SAMPLE_TYPES["complex64"], SAMPLE_TYPES["float32"]


class Listening:
    """Checks a receiver's settings against each other, and makes its waveforms once the sample type is known.

    If `waveform` is None, the receiver listens for every layout that suits the framing and the channel.
    """

    def __init__(self, book: CodeBook, channel: Channel, waveform: str | None, marking: Marking) -> None:
        self.channel = channel
        self.marking = marking
        self._book = book
        self._first_code = next(iter(book))
        self._waveform_is_named = waveform is not None
        has_preamble = valid_framing(marking.framing) == "preamble"
        gain = real_number("gain", marking.gain)
        if not 1e-30 < abs(gain) < 1e30 or (gain != 1 and has_preamble):
            raise InputError(f"gain cannot be zero, and is only for framings with no preamble, got {gain}")
        if not (has_preamble or book.only):
            raise InputError(f"a frame with {marking.framing} framing does not show its code; give one code")

        if waveform is not None:
            layouts = [layout_named(waveform)]
        else:
            layouts = [layout for layout in WAVEFORMS.values() if has_preamble or not layout.needs_iq]
        # A fading channel can be decoded only with a layout whose pilots track the gain.
        self._layouts = [layout for layout in layouts if layout.tracks_channel or not channel._fades]
        if not self._layouts:
            raise InputError(
                "the plain waveform cannot measure fading; "
                "use the channel awgn, with the waveform pilots or ofdm"
            )
        # Making one waveform of each layout also checks that the layout can have this framing.
        self._examples = [layout.of(self._first_code, _IQ.width, marking.framing) for layout in self._layouts]

    @property
    def usual_sample_type(self) -> str:
        return usual_sample_type(self._layouts[0])

    @property
    def may_be_radio(self) -> bool:
        """Whether the samples may be straight off the air, and so have other people's signals in them."""
        return self.channel._adds_gaussian_noise and any(layout.tracks_channel for layout in self._layouts)

    def check_type(self, kind: SampleType) -> None:
        """Raise InputError if the named waveform cannot be held in samples of this type."""
        if self._waveform_is_named:
            self._layouts[0].of(self._first_code, kind.width, self.marking.framing)

    def load_kernels(self) -> None:
        for waveform in self._examples:
            load_kernels(waveform)

    def waveforms(self, kind: SampleType) -> list[Waveform]:
        """A waveform for each code in each layout that samples of this type can hold."""
        return [
            layout.of(code, width, self.marking.framing)
            for layout, width in self._item_widths(kind).items()
            for code in self._book
        ]

    def _item_widths(self, kind: SampleType) -> dict[type[Waveform], int]:
        """The layouts to listen for in samples of this type, each with the width of its items."""
        if kind.width == 1 and not self._waveform_is_named:
            widths = {layout: 1 for layout in self._layouts if not layout.needs_iq}
            if kind == _FLOATS:  # bare floats may also be I and Q in turn
                widths |= {layout: 2 for layout in self._layouts if layout.needs_iq}
            if widths:
                return widths
        # If a layout cannot have this width, making its waveform raises an error that says so.
        return dict.fromkeys(self._layouts, kind.width)
