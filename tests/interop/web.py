"""A web server with ranges, on which each test scripts what goes wrong."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from servers import serving


class Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle(self):
        with contextlib.suppress(OSError):
            super().handle()

    def handle_any(self):
        self.server.script(self)

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = handle_any

    def wanted(self, size):
        """The range that is asked for."""
        first, _, last = self.headers.get("Range", "0-").removeprefix("bytes=").partition("-")
        return range(int(first), min(size, int(last or size) + 1))

    def begin(self, code, headers):
        self.send_response(code)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def answer(self, code, headers=None, body=b""):
        self.begin(code, {"Content-Length": len(body)} | (headers or {}))
        self.wfile.write(body)

    def begin_file(self, content, headers=None, total=None):
        """Sends the headers, and gives the body that must follow."""
        part, total = self.wanted(len(content)), total or len(content)
        headers = {"Content-Length": len(part)} | (headers or {})
        if "Range" not in self.headers:
            self.begin(200, headers | {"Content-Length": total})
            self.close_connection = total > len(content)
        elif part:
            self.begin(206, headers | {"Content-Range": f"bytes {part[0]}-{part[-1]}/{total}"})
        else:
            self.begin(416, headers | {"Content-Range": f"bytes */{total}"})
        return b"" if self.command == "HEAD" else content[part.start : part.stop]

    def send_file(self, content, headers=None, cut_at=None):
        body = self.begin_file(content, headers)
        self.wfile.write(body[:cut_at])
        self.close_connection = cut_at is not None and cut_at < len(body)

    def stall(self):
        self.server.has_ended.wait()
        self.close_connection = True

    def trickle(self, content, size=1, pause=0.2):
        for start in range(0, len(content), size):
            self.wfile.write(content[start : start + size])
            if self.server.has_ended.wait(pause):
                raise OSError

    def flood(self, start, most=256 << 20):
        """Sends zeros after `start` until the client hangs up. `server.flooded` counts them."""
        self.close_connection = True
        self.wfile.write(start)
        for _ in range(most >> 16):
            self.wfile.write(bytes(1 << 16))
            self.server.flooded += 1 << 16

    def log_message(self, *_):
        pass


class Web(ThreadingHTTPServer):
    request_queue_size = 1024

    def __init__(self, script=None):
        super().__init__(("127.0.0.1", 0), Exchange)
        self.script, self.has_ended, self.flooded = script, threading.Event(), 0
        self.host = f"127.0.0.1:{self.server_port}"

    @contextlib.contextmanager
    def running(self):
        with serving(self):
            try:
                yield self
            finally:
                self.has_ended.set()
