"""Starts a child process, and connects it to its parent.

The child runs `python -m rtcfc.processes MODULE`, which calls `main(parent)` in that module. So it never
imports the user's script, as `multiprocessing` would. The two talk over a loopback socket, which works
alike on every system and leaves the terminal to whichever of them needs it.
"""

import contextlib
import importlib
import os
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
from typing import IO, Any

_ADDRESS_VARIABLE = "RTCFC_PARENT"
_LOOPBACK = "127.0.0.1"
_STARTING_S = 60.0
"""A virus scanner can hold up the first start of Python for many seconds."""
_POLL_S = 0.1
# A pool of BLAS threads gains nothing on products as small as ours, and spins when idle.
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1")


class Connection:
    """One end of the link. Any thread may send, and one may receive."""

    def __init__(self, link: socket.socket) -> None:
        # Late, because it loads NumPy, and the parent is waiting until the child has connected.
        from rtcfc import wire

        link.settimeout(None)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wire = wire
        self._socket = link
        self._reader = link.makefile("rb")
        self._sending = threading.Lock()

    def send(self, message: object) -> None:
        """Waits while the other side does not read. Raises `OSError` once it has gone."""
        data = self._wire.encode(message)
        with self._sending:
            self._socket.sendall(data)

    def receive(self) -> Any:
        """Waits for the next message. Raises `EOFError` once the other side has gone or finished."""
        try:
            return self._wire.read(self._reader)
        except (OSError, ValueError) as error:
            raise EOFError from error

    def finish_sending(self) -> None:
        """The other side gets `EOFError` after the last message, and can still answer."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._reader.close()
        self._socket.close()


class Child(Connection):
    """A process that runs `main(parent: Connection)` of `module`. It must end once its parent has gone."""

    def __init__(
        self,
        module: str,
        *,
        has_terminal: bool = False,
        stderr: IO[bytes] | None = None,
        environment: dict[str, str] | None = None,
    ) -> None:
        """Raises `OSError` if it does not start.

        Only with `has_terminal` do the terminal's keys reach it. Without, a file `stderr` gets all it prints.
        """
        secret = secrets.token_hex(16)
        with socket.create_server((_LOOPBACK, 0)) as server:
            # With -P and this process's path, the child imports just what the parent would.
            own = {"PYTHONPATH": os.pathsep.join(sys.path)}
            own[_ADDRESS_VARIABLE] = f"{server.getsockname()[1]} {secret}"
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, module],
                env=_ONE_THREAD | os.environ | (environment or {}) | own,
                stdin=None if has_terminal else subprocess.DEVNULL,
                stdout=None if has_terminal else stderr,
                stderr=stderr,
                start_new_session=not has_terminal,
                creationflags=0 if has_terminal else getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            try:
                super().__init__(self._accept(server, secret.encode()))
            except BaseException:
                self.process.kill()
                self.process.wait()
                raise

    def end(self, patience_s: float) -> None:
        """Give it `patience_s` to end by itself, and then end it."""
        self.finish_sending()
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(patience_s)
        finally:  # Ctrl-C may cut the wait short.
            self.process.kill()
            self.process.wait()
            self.close()

    def _accept(self, server: socket.socket, secret: bytes) -> socket.socket:
        server.settimeout(_POLL_S)
        deadline_s = time.monotonic() + _STARTING_S
        while self.process.poll() is None and time.monotonic() < deadline_s:
            try:
                link, _ = server.accept()
            except TimeoutError:
                continue
            # Any program on this computer could have connected.
            link.settimeout(_STARTING_S)
            with contextlib.suppress(OSError):
                if secrets.compare_digest(link.recv(len(secret)), secret):
                    return link
            link.close()
        raise ChildProcessError(f"A second process of rtcfc could not be started with {sys.executable}")


def _run_child() -> None:
    # Ctrl-C is for the parent, which then ends its children in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    port, secret = os.environ.pop(_ADDRESS_VARIABLE).split()
    link = socket.create_connection((_LOOPBACK, int(port)))
    link.sendall(secret.encode())
    importlib.import_module(sys.argv[1]).main(Connection(link))


if __name__ == "__main__":
    _run_child()
