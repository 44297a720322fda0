"""Stand-ins for rigs, and a reader that keeps what a source delivers."""

import threading
import uuid

import numpy as np
import pylsl

from rtcfc_streams import ArrayRecording, Chunk, StreamInfo
from tools.kit.support import wait_for


def new_name():
    return f"rig-{uuid.uuid4().hex[:8]}"


def plain_outlet(name, rate_hz=1000, n_channels=2, format="float32", source_id="", channels=(), type="EEG"):
    info = pylsl.StreamInfo(name, type, n_channels, rate_hz, format, source_id)
    listed = info.desc().append_child("channels")
    for label, unit in channels:
        listed.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
    return pylsl.StreamOutlet(info)


class Sender:
    """A plain outlet, fed on a drift-free schedule from its own thread while `sending`.

    Each value is its sample's index, unless `signal` makes values from the true times on LSL's clock.
    """

    def __init__(self, name, rate_hz=1000, n_channels=2, chunk=20, true_hz=None, signal=None, **options):
        self.outlet = plain_outlet(name, rate_hz, n_channels, **options)
        self.chunk, self.true_hz, self.signal = chunk, true_hz or rate_hz, signal
        self.sending, self.clock_s, self.started_at = True, 0.0, pylsl.local_clock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._stop.set()
        self._thread.join()
        self.outlet = None

    def _run(self):
        indices = np.arange(self.chunk)
        while not self._stop.wait(self.started_at + indices[-1] / self.true_hz - pylsl.local_clock()):
            values = self.signal(self.started_at + indices / self.true_hz) if self.signal else indices
            if self.sending:
                samples = np.repeat(values[:, None], self.outlet.channel_count, axis=1)
                self.outlet.push_chunk(samples, pylsl.local_clock() + self.clock_s)
            indices += self.chunk


def counting_recording(n_samples, **options):
    """At 1 kHz. Each value is the index of its sample."""
    return ArrayRecording(np.arange(n_samples, dtype=np.float32), StreamInfo.unnamed(1000, 1), **options)


class Heard:
    """A context manager that reads a source on demand, and closes it."""

    def __init__(self, source):
        self.source, self.chunks, self.notices, self.markers = source, [], [], []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.source.close()

    def until(self, condition):
        def read():
            while not condition() and (items := self.source.read(0.02)):
                for item in items:
                    (self.chunks if isinstance(item, Chunk) else self.notices).append(item)
                    self.markers += getattr(item, "markers", ())
            return condition()

        return wait_for(read)

    def notice(self, kind):
        return self.until(lambda: self.of_kind(kind))[0]

    def of_kind(self, kind):
        return [notice for notice in self.notices if notice.kind == kind]

    def more(self, n_samples):
        self.at_least(self.n_samples + n_samples)

    def at_least(self, n_samples):
        self.until(lambda: self.n_samples >= n_samples)

    @property
    def kinds(self):
        """Without what depends on the timing of the start, or on other tests' streams."""
        return [
            notice.kind
            for notice in self.notices
            if notice.kind not in ("waiting", "side_stream", "alignment")
        ]

    @property
    def gaps(self):
        missing = np.diff(self.positions) - 1
        return list(missing[missing != 0])

    @property
    def n_samples(self):
        return sum(len(chunk.samples) for chunk in self.chunks)

    @property
    def samples(self):
        return np.concatenate([chunk.samples for chunk in self.chunks])

    @property
    def positions(self):
        return np.concatenate([chunk.start_sample + np.arange(len(chunk.samples)) for chunk in self.chunks])
