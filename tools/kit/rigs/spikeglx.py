"""SpikeGLX's command server, as its source code describes it."""

import socket

import numpy as np

from tools.kit.rigs.base import STEP_UV, Program, hang_up, in_background

_NOT_RUNNING = "Not running or stream not enabled."


class _Error(Exception):
    pass


class SpikeGlx(Program):
    """`stream` is "imec0", with AP, LF and SY, or "nidq", with MN, one XA at 2.5 V and XD.

    `counts` goes to the LF or MN channels. `fetched` holds the numbers of all channels that were asked for.
    """

    scheme, usual_port = "spikeglx", 4142

    def __init__(self, counts, rate_hz, block=None, stream="imec0", history_s=4.0, **options):
        super().__init__(counts, rate_hz, block or max(1, round(rate_hz / 500)), **options)
        self.is_probe, self.history_s = stream == "imec0", history_s
        self.electrodes = [f"{'LF' if self.is_probe else 'MN'}{n}" for n in range(self.counts.shape[1])]
        self.release, self.step_v = 20260709, STEP_UV / 1e6
        self.fetched, self._sockets = set(), []
        self._oldest = self._n_counts = 0

    def launch(self):
        server = socket.create_server((self.host, self.port))
        self.port, self._sockets = server.getsockname()[1], [server]
        in_background(self._accept, server)

    def quit(self):
        self.stop()
        hang_up(*self._sockets)

    def start(self, counter=0):
        with self._lock:
            self._oldest = counter
            super().start(counter)

    def has_client(self):
        return self._n_counts > 0

    def _emit(self, rows, is_lost):
        if is_lost:
            self._oldest = self.counter + len(rows)

    def _accept(self, server):
        while True:
            client, _ = server.accept()
            self._sockets.append(client)
            in_background(self._serve, client)

    def _serve(self, client):
        client.settimeout(10)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        n_errors = 0
        with client, client.makefile("rb") as lines:
            while n_errors < 5 and (line := lines.readline()):
                try:
                    with self._lock:
                        reply = self._obey(line.decode().split())
                    reply = (reply if isinstance(reply, bytes) else f"{reply}\n".encode()) + b"OK\n"
                    n_errors = 0
                except _Error as error:
                    n_errors, reply = n_errors + 1, f"ERROR {line.split()[0].decode()}: {error}\n".encode()
                client.sendall(reply)

    def _obey(self, words):
        n, js = len(self.electrodes), "2" if self.is_probe else "0"
        match words:
            case ["GETVERSION"]:
                return f"SpikeGLX v{self.release} api v4.1.3"
            case ["ISRUNNING"]:
                return int(self.is_running)
            case ["GETSTREAMNP", asked]:
                return int(asked == js)
            case [_, asked, ip, *_] if (asked, ip) != (js, "0"):
                raise _Error("Invalid stream.")
            case ["GETSTREAMSAMPLERATE", _, _]:
                return f"{self.rate_hz:.6f}"
            case ["GETSTREAMACQCHANS", _, _]:
                return f"{n} {n} 1" if self.is_probe else f"{n} 0 1 1"
            case ["GETSTREAMI16TOVOLTS", _, _, channel]:
                return self.step_v if (int(channel) >= n) == self.is_probe else 5 / 32768
            case ["GETSTREAMSAMPLECOUNT", _, _]:
                self._n_counts += 1
                return self.counter * self.is_running
            case ["FETCH", _, _, first, most, channels, "1"]:
                return self._fetch(
                    int(first), int(most), sorted({*map(int, channels.rstrip("#").split("#"))})
                )
        self.damage.append(f"SpikeGLX was steered: {' '.join(words)}")
        raise _Error("Unknown command.")

    def _fetch(self, first, most, channels):
        if self.release < 20230425 and self.is_running and first >= self.counter:
            self.damage.append("An empty fetch raised the console over the user's work.")
            raise _Error("No data read from queue.")
        self._lock.wait_for(lambda: first < self.counter, 0.006)
        if not self.is_running:
            raise _Error(_NOT_RUNNING)
        if first < max(self._oldest, self.counter - self.history_s * self.rate_hz * self.speed):
            raise _Error("Too late.")
        if most > self.rate_hz:
            self.damage.append(f"Room was made for {most} samples of every channel.")
        self.fetched |= set(channels)
        rows = (np.arange(first, min(first + most, self.counter)) + self.n_played - self.counter) % len(
            self.counts
        )
        counts, words = self.counts[rows], self.words[rows].astype(np.int16)
        parts = [-counts, counts, words] if self.is_probe else [counts, np.full_like(words, 16384), words]
        values = np.column_stack(parts)
        values = values[:, channels] if len(rows) else values
        return f"BINARY_DATA {values.shape[1]} {len(rows)} uint64({first})\n".encode() + values.tobytes()
