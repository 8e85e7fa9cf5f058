"""A real registry on loopback, and a server before it that misbehaves as others are known to."""

import contextlib
import http.client
import json
import os
import re
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


@contextlib.contextmanager
def run_registry(folder, http=None, **settings):
    """Gives its host and port. It picks the port itself, and logs it."""
    folder.mkdir()
    config = {"version": "0.1", "storage": {"filesystem": {"rootdirectory": str(folder)}}}
    config |= {"http": {"addr": "127.0.0.1:0", "secret": "test", **(http or {})}, **settings}
    (folder / "config.yml").write_text(json.dumps(config))
    variables = {key: value for key, value in os.environ.items() if not key.startswith("REGISTRY")}
    with (folder / "log").open("w") as log:
        command = ["docker-registry", "serve", folder / "config.yml"]
        server = subprocess.Popen(command, stdout=log, stderr=log, env=variables)
    try:
        while not (found := re.search(r"listening on ([\d.]+:\d+)", (folder / "log").read_text())):
            assert server.poll() is None, (folder / "log").read_text()
            time.sleep(0.02)
        yield found[1]
    finally:
        server.kill()
        server.wait()


def stored_blob(folder, digest):
    return Path(folder) / "docker/registry/v2/blobs/sha256" / digest[7:9] / digest[7:] / "data"


class Request(BaseHTTPRequestHandler):
    """The server's `fault` sees each request, and answers it or leaves it to the registry."""

    protocol_version = "HTTP/1.1"

    def handle_any(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.is_answered = False
        self.server.seen.append((self.command, self.path, dict(self.headers), len(self.body)))
        self.server.fault(self)
        if not self.is_answered:
            self.answer(*self.forward())

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = handle_any

    def forward(self):
        with contextlib.closing(http.client.HTTPConnection(self.server.registry)) as connection:
            connection.request(self.command, self.path, self.body, dict(self.headers))
            response = connection.getresponse()
            return response.status, dict(response.headers), response.read()

    def answer(self, code, headers=None, body=b"", cut_at=None):
        self.is_answered = True
        self.send_response(code)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        with contextlib.suppress(OSError):
            self.wfile.write(b"" if self.command == "HEAD" else body[:cut_at])
        if cut_at is not None:
            self.hang_up()

    def hang_up(self):
        self.is_answered = self.close_connection = True
        self.connection.shutdown(socket.SHUT_RDWR)

    def count(self, command, part=""):
        """How many such requests came, if this is one; otherwise 0."""
        if self.command != command or part not in self.path:
            return 0
        return sum(each[0] == command and part in each[1] for each in self.server.seen)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def run_faulty(registry, fault=lambda request: None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Request) as server:
        server.registry, server.fault, server.seen = registry, fault, []
        server.host = f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
