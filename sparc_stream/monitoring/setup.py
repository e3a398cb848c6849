"""What a block tells monitors about the link that it is part of, beyond numbers."""

from dataclasses import dataclass

from sparc_stream.channels.base import Channel
from sparc_stream.codes.parameters import CodeParameters


@dataclass(frozen=True)
class LinkSetup:
    code: CodeParameters | None = None
    assumed: Channel | None = None  # by a decoder
    simulated: Channel | None = None


class Receiving:
    """Marks a block whose measurements of the SNR and the offsets are those of the link."""


class Described:
    """A block that has something to tell. It is asked in the caller's process."""

    def setup(self) -> LinkSetup:
        raise NotImplementedError
