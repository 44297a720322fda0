"""The Open Ephys GUI with a ZMQ Interface."""

import json
import socket
import struct
import time

import numpy as np
import zmq

from tools.kit.rigs.base import STEP_UV, Program, hang_up, in_background

HTTP_PORT = 37497


def read_capture(path):
    """The messages of a capture, each a list of frames."""
    raw, at, messages = path.read_bytes(), 0, []
    while at < len(raw):
        _, n_frames = struct.unpack_from("<dI", raw, at)
        at += 12
        messages.append([])
        for _ in range(n_frames):
            (size,) = struct.unpack_from("<I", raw, at)
            messages[-1].append(raw[at + 4 : at + 4 + size])
            at += 4 + size
    return messages


class OpenEphys(Program):
    """Sends CH1…, then A1_AUX1 at 1.7 V and ADC1 at 2.5 V. `selection` holds the numbers of those sent."""

    scheme, usual_port = "open-ephys", 5556

    def __init__(self, counts, rate_hz, block=640, **options):
        super().__init__(counts, rate_hz, block, **options)
        self.electrodes = [f"CH{number + 1}" for number in range(self.counts.shape[1])]
        self.names = [*self.electrodes, "A1_AUX1", "ADC1"]
        self.selection = list(range(len(self.names)))
        self._context = self._http = None

    def launch(self):
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.bind(f"tcp://{self.host}:{self.port or '*'}")
        self.port = int(self._socket.last_endpoint.rpartition(b":")[2])
        self._http = socket.create_server((self.host, HTTP_PORT))
        in_background(self._serve_http, self._http)

    def quit(self):
        with self._lock:
            self.stop()
            if self._context:
                self._context.destroy(linger=0)
            hang_up(self._http)
            self._context = None

    def start(self, counter=0):
        with self._lock:
            self._message_number = self._word = 0
            super().start(counter)

    def has_client(self):
        with self._lock:
            return bool(self._socket.poll(0) and self._socket.recv() == b"\x01")

    def replay(self, messages):
        for frames in messages:
            self._socket.send_multipart(frames)

    def _serve_http(self, server):
        while True:
            connection, _ = server.accept()
            with connection:
                request = connection.recv(4096)
                if request.startswith(b"PUT /api/message") and not self.is_running:
                    self.damage.append("A message came while idle, so the next recording stays empty.")
                elif not request.startswith(b"GET") or b"/clear" in request:
                    self.damage.append(f"The GUI was steered: {request[:40]}")
                connection.sendall(b"HTTP/1.0 200 OK\r\n\r\n{}")

    def _emit(self, rows, is_lost):
        words = self.words[rows]
        previous = np.concatenate([[self._word], words[:-1]])
        for index in np.flatnonzero(words != previous).tolist():
            for line in range(16):
                if (self._word ^ int(words[index])) >> line & 1:
                    self._word ^= 1 << line
                    content = {"source_node": 100, "type": 3, "sample_num": self.counter + index}
                    payload = struct.pack("<BBQ", line, self._word >> line & 1, self._word)
                    self._send("event", content, payload, is_lost)
        others = np.full((2, len(rows)), [[1.7], [2.5]])
        values = np.vstack([self.counts[rows].T * np.float32(STEP_UV), others], dtype="<f4")
        for number in self.selection:
            content = {"channel_num": number, "channel_name": self.names[number], "num_samples": len(rows)}
            content |= {"sample_num": self.counter, "sample_rate": float(self.rate_hz)}
            self._send("data", content, values[number].tobytes(), is_lost)

    def _send(self, type, content, payload, is_lost):
        self._message_number += 1
        header = {
            "message_num": self._message_number,
            "type": type,
            "content": {"stream": "board", **content},
        }
        header |= {"data_size": len(payload), "timestamp": round(1000 * time.time())}
        text = json.dumps(header, ensure_ascii=False)
        if not is_lost:
            # The plugin sends as many bytes as there are letters.
            self._socket.send_multipart([type.upper().encode() + b"\0", text.encode()[: len(text)], payload])
