"""The base classes by which our own blocks tell monitors a link's code, its channel and its receiver."""

from dataclasses import dataclass

from sparc_stream.channels.base import Channel
from sparc_stream.codes.parameters import CodeParameters


@dataclass(frozen=True)
class LinkSetup:
    """What one block knows of its link."""

    code: CodeParameters | None = None  # the code that a decoder decodes
    assumed: Channel | None = None  # the channel that a decoder assumes
    simulated: Channel | None = None  # the channel that a simulator applies


class MeasuresLink:
    """Marks a block whose measurements of the SNR and the offsets are those of the link."""


class DescribesLink:
    """A block that knows its link's code or channel."""

    def setup(self) -> LinkSetup:
        """Monitors call this in the process that built the flowgraph, even if the block runs in another."""
        raise NotImplementedError
