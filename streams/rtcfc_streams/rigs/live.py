"""An acquisition program as a `Source`."""

import contextlib
from collections.abc import Sequence

from rtcfc_streams.lsl.discovery import choose_signal
from rtcfc_streams.lsl.emg import with_emg
from rtcfc_streams.lsl.inlet import Inlet
from rtcfc_streams.lsl.live import LiveStream
from rtcfc_streams.model import Chunk, StreamInfo
from rtcfc_streams.rigs.address import Address
from rtcfc_streams.rigs.client import Client, NotReady
from rtcfc_streams.rigs.intan import IntanClient
from rtcfc_streams.rigs.receiver import Needs, Retries, RigReceiver
from rtcfc_streams.rigs.spikeglx import SpikeGlxClient
from rtcfc_streams.source import SourceNotice


def make_client(address: Address) -> Client:
    if address.scheme == "open-ephys":
        from rtcfc_streams.rigs.open_ephys import OpenEphysClient  # It loads ZeroMQ.

        return OpenEphysClient(address)
    return IntanClient(address) if address.scheme == "intan" else SpikeGlxClient(address)


class RigStream(LiveStream):
    """A live stream whose signal comes from a rig. Markers and an EMG can still come over LSL.

    `info` lists all of the rig's channels, so that an index means the same whatever is fetched.
    """

    def __init__(
        self,
        address: str,
        needs: Needs | None = None,
        *,
        emg_stream: str | None = None,
        marker_streams: Sequence[str] | None = None,
    ) -> None:
        self._address = Address.parse(address)
        self._needs = needs or Needs()
        super().__init__(
            address, emg_stream=emg_stream, marker_streams=marker_streams, buffer_s=self._needs.buffer_s
        )

    def _completed(self, chunk: Chunk) -> Chunk:
        assert isinstance(self._main, RigReceiver)
        return self._main.complete(chunk)

    def _receive_signal(self) -> None:
        emg = self._emg_info()
        retries = Retries(self._backlog.post)
        with contextlib.closing(make_client(self._address)) as client:
            while not self._stop.is_set():
                try:
                    self._follow(client, emg)
                except NotReady as reason:
                    retries.wait(reason, self._stop)

    def _follow(self, client: Client, emg: StreamInfo | None) -> None:
        """Raises NotReady only before the first sample. Until then, the rig's settings may still change."""
        address = self._address
        rig = client.describe()
        info = with_emg(rig.stream_info(address), emg) if self._emg_name else rig.stream_info(address)
        receiver = RigReceiver(client, address, rig, self._needs.channels(info), self._needs, self._backlog)
        if first := receiver.wait_for_samples(self._stop):
            self._main = receiver
            message = (
                f"Connected to {address.program} at {address.host}:{address.port} ({info.rate_hz:g} Hz)."
            )
            details = {"stream": str(address), "source_id": str(address), "host": address.host}
            self._begin(info, SourceNotice("connected", message, details))
            receiver.run(first, self._stop)

    def _emg_info(self) -> StreamInfo | None:
        streams = next(self._scanner.scans(), ()) if self._emg_name else ()
        with contextlib.suppress(ConnectionError):
            if found := choose_signal(streams, self._emg_name, "--emg-stream"):
                return Inlet(found, self._buffer_s).description.info
        return None
