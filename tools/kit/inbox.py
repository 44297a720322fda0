"""A web server on loopback that stands in for a phone's notification service."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "s3cr3t-t0ken"


class Inbox:
    """In `with`, keeps what `url` gets, unless `status` is an error, it `hangs`, or it `refuses` the text."""

    def __init__(self, status=200, hangs=False, refuses=lambda text: False):
        self.messages, self.status, self.n_requests = [], status, 0
        self._released = threading.Event()
        inbox = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                inbox.n_requests += 1
                if hangs:
                    inbox._released.wait()
                    return
                status = 400 if refuses(message["title"] + message["message"]) else inbox.status
                if status == 200:
                    inbox.messages.append(message)
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"json://lab:{SECRET}@127.0.0.1:{self._server.server_port}/{SECRET}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._released.set()
        self._server.shutdown()
        self._server.server_close()
