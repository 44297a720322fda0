"""An amplifier that plays an array in a loop, and the buttons that every program has."""

import contextlib
import math
import secrets
import socket
import threading
import time

import numpy as np

from tools.kit.support import wait_for

STEP_UV = 0.195


class Program:
    """A context manager. `counts` is int16, (samples, electrodes), in steps of 0.195 µV.

    `words` has the digital inputs of each sample. Each program has a loopback address of its own, so that
    even its usual ports are its alone.
    """

    scheme = ""
    usual_port = 0

    def __init__(self, counts, rate_hz, block, *, words=None, speed=1.0, running=True, usual_port=False):
        self.counts = np.asarray(counts, np.int16)
        self.rate_hz, self.block, self.speed = rate_hz, block, speed
        self.words = np.zeros(len(counts), np.uint16) if words is None else np.asarray(words, np.uint16)
        self.host = "127." + ".".join(str(2 + secrets.randbelow(250)) for _ in range(3))
        self.port = self.usual_port if usual_port else 0
        self.damage = []
        self.n_played = self.counter = 0
        self.is_running = self._is_closed = False
        self._runs_at_once, self._n_to_lose, self._n_last = running, 0, math.inf
        self._lock = threading.Condition()

    @property
    def url(self):
        port = "" if self.port == self.usual_port else f":{self.port}"
        return f"{self.scheme}://{self.host}{port}"

    def __enter__(self):
        self.launch()
        self._pump = threading.Thread(target=self._play, daemon=True)
        self._pump.start()
        if self._runs_at_once:
            self.start()
        return self

    def __exit__(self, *exception):
        self.quit()
        with self._lock:
            self._is_closed = True
            self._lock.notify_all()
        self._pump.join()

    def start(self, counter=0):
        with self._lock:
            self.counter, self.is_running = counter, True
            self.started_at, self.n_played_at_start = time.perf_counter(), self.n_played
            self._lock.notify_all()

    def play_once(self, speed):
        """Wait for a client, then play `counts` from its start to its end, and stop."""
        self.speed = 1e-9  # SpikeGLX tells a client nothing until it runs.
        self.start()
        wait_for(self.has_client, 60)
        self.speed, self._n_last = speed, len(self.counts)
        self.start()

    def stop(self):
        with self._lock:
            self.is_running = False

    def lose(self, n_blocks):
        """The next blocks are acquired, and never reach the client."""
        self._n_to_lose = n_blocks

    def launch(self):
        """Open the program, ready for a client and not running."""
        raise NotImplementedError

    def has_client(self):
        raise NotImplementedError

    def quit(self):
        raise NotImplementedError

    def _emit(self, rows, is_lost):
        """Send these rows of `counts`, of which the first is number `counter`."""
        raise NotImplementedError

    def _play(self):
        while True:
            with self._lock:
                self._lock.wait_for(lambda: self.is_running or self._is_closed)
                if self._is_closed:
                    return
                n_due = self.n_played - self.n_played_at_start + self.block
                early_s = self.started_at + n_due / self.rate_hz / self.speed - time.perf_counter()
                if early_s <= 0 and self.n_played >= self._n_last:
                    self.is_running = early_s > -0.5
                    early_s = 0.05
                elif early_s <= 0:
                    rows = np.arange(self.n_played, self.n_played + self.block) % len(self.counts)
                    self._emit(rows, self._n_to_lose > 0)
                    self._n_to_lose = max(0, self._n_to_lose - 1)
                    self.n_played, self.counter = self.n_played + len(rows), self.counter + len(rows)
                    self._lock.notify_all()
            time.sleep(min(max(early_s, 0.0001), 0.1))


def in_background(work, *arguments):
    def run():
        with contextlib.suppress(OSError):
            work(*arguments)

    threading.Thread(target=run, daemon=True).start()


def hang_up(*sockets):
    for each in filter(None, sockets):
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)  # Wakes a thread that waits on it.
        each.close()
