"""A webhook's other end, on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

HANG, HANG_UP = "hang", "hang up"


class Request(NamedTuple):
    path: str
    headers: dict
    body: object


class Answer(NamedTuple):
    status: int
    headers: dict | None = None
    body: str = ""


class Receiver(ThreadingHTTPServer):
    """Gives its `answers` in turn, and then whatever `respond(request)` returns.

    An answer is a status, an Answer, HANG, HANG_UP, or a function that returns one of those.
    """

    def __init__(self, respond=lambda _: 200):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answers, self.requests, self.respond = [], [], respond
        self.host = f"127.0.0.1:{self.server_address[1]}"
        self.url = f"http://{self.host}/hook"
        self.closed = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.closed.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append(request := Request(self.path, dict(self.headers), body))
        answer = self.server.answers.pop(0) if self.server.answers else self.server.respond(request)
        answer = answer() if callable(answer) else answer
        if answer == HANG:
            self.server.closed.wait()
        elif answer != HANG_UP:
            status, headers, text = answer if isinstance(answer, Answer) else Answer(answer)
            self.send_response(status)
            for name, value in (headers or {}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(text.encode())

    def do_GET(self):
        self.server.requests.append(Request(self.path, dict(self.headers), None))
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass
