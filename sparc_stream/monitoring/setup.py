"""The base classes by which this package's blocks tell monitors a link's code, channel and receiver.

prediction.py reads the code and the channel, and reporter.py looks for the receiver.
"""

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
    """Marks a block of this package's radio receiver.

    Its measurements, such as the SNR and the frequency offset, are shown as those of the whole link. They
    overrule any values of the same names that other blocks report.
    """


class DescribesLink:
    """A block that knows its link's code or channel."""

    def setup(self) -> LinkSetup:
        """Monitors call this in the process that built the flowgraph, even if the block runs in another."""
        raise NotImplementedError
