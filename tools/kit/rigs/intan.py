"""Intan RHX 3.4.0, 3.5.0 or 3.5.1, with its remote TCP control."""

import contextlib
import select
import socket

import numpy as np

from tools.kit.rigs.base import Program, hang_up, in_background

AUX_COUNT, ANALOG_COUNT = 45455, 32768 + 8000
"""1.7 V and 2.5 V."""
_NEW, _OLD = "tcpwaveformdatasocket.", "tcpwaveformdataoutput"


class _Port:
    """Takes one client, and stops listening when that leaves unless it has been told to remain."""

    def __init__(self, host, number, serve):
        self.host, self.number, self._serve = host, number, serve
        self.status, self.remains = "Disconnected", False
        self.client = self._server = None

    def open(self):
        if self.status == "Disconnected":
            self._server = socket.create_server((self.host, self.number))
            self.number, self.status = self._server.getsockname()[1], "Pending"
            in_background(self._attend, self._server)

    def close(self):
        self.remains, self.status = False, "Disconnected"
        hang_up(self._server, self.client)

    def _attend(self, server):
        client, _ = server.accept()
        server.close()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client, self.status = client, "Connected"
        with contextlib.suppress(OSError, ValueError):  # The second is `select` on a closed socket.
            self._serve(client)
        client.close()
        self.status = "Disconnected"
        if self.remains:
            self.open()


class Rhx(Program):
    """Has A-000…, A-AUX1, ANALOG-IN-1 and the digital inputs. `sent` holds those that go out over TCP.

    It is recording whenever it runs. A client that leaves `max_unread_bytes` unread ends the recording.
    """

    scheme, usual_port = "intan", 5000

    def __init__(
        self, counts, rate_hz, version="3.5.1", blocks_per_write=10, max_unread_bytes=2e7, **options
    ):
        super().__init__(counts, rate_hz, 128 * blocks_per_write, **options)
        self.version, self.max_unread_bytes = version, max_unread_bytes
        self.electrodes = [f"A-{number:03}" for number in range(self.counts.shape[1])]
        self.names = {name: name for name in [*self.electrodes, "A-AUX1", "ANALOG-IN-1", "DIGITAL-IN-01"]}
        """By native name, in the order of the columns: the user's label."""
        self.disabled, self.commands = set(), []
        self.n_connections = 0

    def launch(self):
        self.sent, self._unwritten, self._has_streamed = set(), bytearray(), False
        self._is_broken = self._crashes_on_leaving = False
        self.command_port = _Port(self.host, self.port, self._serve_commands)
        with socket.create_server((self.host, 0)) as spare:
            self.waveform_port = _Port(self.host, spare.getsockname()[1], self._serve_waveforms)
        self.command_port.open()
        self.port = self.command_port.number

    def quit(self):
        self.stop()
        self.command_port.close()
        self.waveform_port.close()

    def has_client(self):
        return self.waveform_port.status == "Connected" and "DIGITAL-IN-01" in self.sent

    def load_settings(self, closes_port=False):
        """File > Load Settings. It cuts a client off, and RHX then dies if one leaves or comes."""
        with self._lock:
            self.sent = set()
            self._is_broken = self._has_streamed = self.waveform_port.status == "Connected"
            self._crashes_on_leaving = not closes_port
        if closes_port:
            hang_up(self.waveform_port.client)

    def _crash_if_broken(self, event):
        if self._is_broken and self.is_running:
            self.damage.append(f"A client {event} after Load Settings, and RHX crashed.")
            self.quit()

    def replay(self, raw):
        with self._lock:
            self._unwritten += raw

    def _serve_waveforms(self, client):
        self._crash_if_broken("came")
        self._unwritten.clear()
        client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 17)
        client.setblocking(False)
        while not select.select([client], [client] if self._unwritten else [], [], 0.02)[0]:
            with self._lock:
                self._write()
        if self._crashes_on_leaving:
            self._crash_if_broken("left")

    def _write(self):
        with contextlib.suppress(OSError):
            del self._unwritten[: self.waveform_port.client.send(self._unwritten)]

    def _serve_commands(self, client):
        self.n_connections += 1
        while text := client.recv(1460).decode():
            with self._lock:
                reply = "".join(self._obey(each.lower().split()) for each in text.split(";") if each.strip())
            client.sendall(reply[:-7].encode("latin-1"))  # A reply can be split anywhere.
            client.sendall(reply[-7:].encode("latin-1"))

    def _obey(self, words):
        self.commands.append(" ".join(words))
        is_new, can_remain = self.version >= "3.5", self.version >= "3.5.1"
        match words:
            case ["get", name]:
                value = self._value(name, is_new, can_remain)
                return "Unrecognized parameter" if value is None else f"Return: {value}"
            case ["execute", "clearalldataoutputs"]:
                self.sent = set()
            case ["execute", "connecttcpwaveformdataoutput"]:
                return "Unrecognized action" if is_new else self._open_waveform_port()
            case ["set", "tcpwaveformdatasocket.status", "pending"]:
                return self._open_waveform_port() if is_new else "Unrecognized parameter"
            case ["set", name, "pending"] if name.endswith(".statusonclientdisconnect"):
                if not can_remain:
                    return "Unrecognized parameter"
                (self.waveform_port if name.startswith(_NEW) else self.command_port).remains = True
            case ["set", "tcpnumberdatablocksperwrite", number]:
                if self.is_running:
                    return "TCPNumberDataBlocksPerWrite cannot be set while controller is running."
                self.block = 128 * int(number)
            case ["set", name, "true"] if name.endswith(".tcpdataoutputenabled"):
                self.sent = self.sent | {name.partition(".")[0].upper()}
            case _:
                self.damage.append(f"RHX was steered: {' '.join(words)}")
        return ""

    def _open_waveform_port(self):
        if self.version >= "3.5" and self._has_streamed:
            self.damage.append("The waveform port was opened again, and RHX crashed.")
            self.quit()
        else:
            self.waveform_port.open()
        return ""

    def _value(self, name, is_new, can_remain):
        port = self.waveform_port
        values = {
            "Version": self.version,
            "Type": "ControllerRecordUSB3",
            "SampleRateHertz": int(self.rate_hz),
            "RunMode": "Record" if self.is_running else "Stop",
            "Synthetic": False,
            "TCPNumberDataBlocksPerWrite": self.block // 128,
            _NEW + "port" if is_new else _OLD + "port": port.number,
            _NEW + "status" if is_new else _OLD + "connectionstatus": port.status,
        }
        if can_remain:
            values[_NEW + "statusonclientdisconnect"] = "Pending" if port.remains else "Disconnected"
        owner, _, key = name.partition(".")
        if owner in ("a", "b", "c", "d"):
            name, values = key, {"NumberAmplifierChannels": len(self.electrodes) if owner == "a" else 0}
        elif (native := owner.upper()) in self.names:
            name = key
            values = {"CustomChannelName": self.names[native], "Enabled": native not in self.disabled}
            values |= {"TCPDataOutputEnabled": native in self.sent, "TCPDataOutputEnabledLow": False}
        return next((f"{key} {value}" for key, value in values.items() if key.lower() == name), None)

    def _emit(self, rows, is_lost):
        if is_lost or self._is_broken or self.waveform_port.status != "Connected" or not self.sent:
            return
        self._has_streamed = True
        others = np.full((len(rows), 2), [AUX_COUNT, ANALOG_COUNT])
        values = np.column_stack([self.counts[rows].astype(int) + 32768, others, self.words[rows]])
        values = values[:, [name in self.sent for name in self.names]]
        frames = np.empty(len(rows), [("counter", "<u4"), ("values", "<u2", values.shape[1:])])
        frames["counter"], frames["values"] = (self.counter + np.arange(len(rows))) % 2**32, values
        for block in frames.reshape(-1, 128):
            self._unwritten += b"\x08\x7a\xf0\x2e" + block.tobytes()
        self._write()
        if len(self._unwritten) > self.max_unread_bytes:
            self.damage.append("A client stopped reading, so the recording ended.")
            self.is_running = False
