"""Items from GNU Radio's ZeroMQ sinks, or from srsRAN's transmitter."""

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.formats.samples import SampleType
from sparc_stream.io.base import Chunk, Reader
from sparc_stream.io.sockets.inbox import Inbox
from sparc_stream.io.sockets.messages import MessageParser


class SocketReader(Reader):
    """Reads items of the type `kind` from a socket. `stated` says whether the user chose that type.

    The stream ends only if the endpoint has the option `end`, and an empty message comes.
    """

    def __init__(
        self, endpoint: SocketEndpoint, kind: SampleType, faults: FaultLog, stated: bool = True
    ) -> None:
        self.kind = kind
        self._empty_message_ends = endpoint.end
        self._parser = MessageParser(endpoint, kind, faults, stated)
        self._inbox = Inbox(endpoint, faults)

    def read(self) -> Chunk | None:
        return self._inbox.receive(self._parse)

    def _parse(self, parts: list[bytes]) -> Chunk | None:
        self.ended = self._empty_message_ends and not any(parts)
        return None if self.ended else self._parser.parse(parts)

    def close(self) -> None:
        self._inbox.close()
