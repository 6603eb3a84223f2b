"""HTTP as uvicorn speaks it, with a limit that its fast parser lacks."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LARGEST_HEAD = 64 * 1024


class LimitedHeads(HttpToolsProtocol):
    """Stops reading a request whose headers do not end. They would be held in memory, whatever their size."""

    _head_bytes: int | None = None
    """None while no head is being read."""

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._head_bytes is not None and not self.transport.is_closing():
            self._head_bytes += len(data)
            if self._head_bytes > _LARGEST_HEAD:
                self.send_400_response(f"The address and the headers have over {_LARGEST_HEAD:,} bytes. Send less.")
