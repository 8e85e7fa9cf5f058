"""A real registry and MinIO on loopback, and servers before them that count bytes or misbehave."""

import contextlib
import http.client
import json
import os
import re
import socket
import socketserver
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


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def run_minio(program, folder, user, password, **settings):
    """Gives its host and port. `settings` are further variables."""
    host = f"127.0.0.1:{free_port()}"
    variables = {"MINIO_ROOT_USER": user, "MINIO_ROOT_PASSWORD": password, "HOME": str(folder)}
    variables |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}
    variables |= {"PATH": os.environ["PATH"], **settings}
    with (folder / "log").open("w") as log:
        command = [program, "server", "--address", host, folder / "data"]
        server = subprocess.Popen(command, stdout=log, stderr=log, env=variables)
    try:
        while "API:" not in (folder / "log").read_text():
            assert server.poll() is None, (folder / "log").read_text()
            time.sleep(0.05)
        yield host
    finally:
        server.kill()
        server.wait()


class Relayed(socketserver.BaseRequestHandler):
    def handle(self):
        host, port = self.server.target.split(":")
        with socket.create_connection((host, int(port))) as far:
            back = threading.Thread(target=self.pump, args=[far, self.request, "down"])
            back.start()
            self.pump(self.request, far, "up")
            back.join()

    def pump(self, source, sink, direction):
        relay = self.server
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            while piece := source.recv(1 << 18):
                with relay.lock:
                    relay.counts[direction] += len(piece)
                    # The link may catch up on a short pause, as a router's queue does.
                    due = relay.due = (
                        max(relay.due, time.monotonic() - 0.02) + len(piece) / relay.rate
                    )
                time.sleep(max(0, due - time.monotonic()))
                sink.sendall(piece)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


class Relay(socketserver.ThreadingTCPServer):
    """Counts the bytes of all connections, and holds them together to `rate` bytes a second."""

    daemon_threads = True

    def __init__(self, target, rate):
        super().__init__(("127.0.0.1", 0), Relayed)
        self.target, self.rate, self.due, self.lock = target, rate, 0, threading.Lock()
        self.host, self.counts = f"127.0.0.1:{self.server_address[1]}", {"up": 0, "down": 0}

    def take_count(self):
        """The bytes in both directions since the last call."""
        with self.lock:
            total, self.counts = sum(self.counts.values()), {"up": 0, "down": 0}
        return total


@contextlib.contextmanager
def serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def run_relay(target, rate=float("inf")):
    return serving(Relay(target, rate))


def stored_blob(folder, digest):
    return Path(folder) / "docker/registry/v2/blobs/sha256" / digest[7:9] / digest[7:] / "data"


class Request(BaseHTTPRequestHandler):
    """The server's `fault` sees each request, and answers it or leaves it to the registry."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True  # or each body waits 40 ms for the ACK of its headers

    def handle_any(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.is_answered = False
        self.server.seen.append((self.command, self.path, dict(self.headers), len(self.body)))
        self.server.fault(self)
        if not self.is_answered:
            self.answer(*self.forward())

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = handle_any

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


def run_faulty(registry, fault=lambda request: None, tls=None):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Request)
    server.registry, server.fault, server.seen = registry, fault, []
    server.host = f"127.0.0.1:{server.server_port}"
    if tls:
        server.socket = tls.wrap_socket(server.socket, server_side=True)
    return serving(server)
