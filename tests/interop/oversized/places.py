"""Repositories, registries and layouts."""

import contextlib
import http.server
import os
import subprocess
import threading
from pathlib import Path

from .common import MIB, case, write


@case("paths differ")
def paths_in_git():
    def git(*words, lines=""):
        names = {
            f"GIT_{who}_{what}": "a"
            for who in ("AUTHOR", "COMMITTER")
            for what in ("NAME", "EMAIL")
        }
        settings = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1", **names}
        return subprocess.check_output(
            ["git", *words], input=lines, text=True, env=settings
        ).strip()

    git("init", "--quiet", "--initial-branch=main")
    base = git("commit-tree", git("mktree"), "-m", "a")
    entry = f"100644 blob {git('hash-object', '-w', '--stdin')}"
    for _ in range(3):
        entry = "040000 tree " + git("mktree", lines="".join(f"{entry}\t{n}\n" for n in range(127)))
    return f"check {base}..{git('commit-tree', entry.split()[2], '-p', base, '-m', 'b')}"


@case("larger than 4.0 MiB")
def manifest_of_an_artifact():
    Path("m").mkdir()
    write(b'{"imageLayoutVersion":"1.0.0"}', name="m/oci-layout")
    write(b"{", 4 * MIB + 1, "m/index.json")
    return "pull oci:m:1 -o out"


def served(status, headers, content=b""):
    """One answer to every request."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response_only(status)
            for name, value in {"Content-Length": len(content), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            with contextlib.suppress(ConnectionError):
                self.wfile.write(content)

    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"pull 127.0.0.1:{server.server_port}/m:1 --plain-http -o out"


@case("4 MiB")
def answer_of_a_registry():
    return served(200, {}, b"{" + b" " * 4 * MIB)


@case("more than 10 redirects")
def redirects():
    return served(307, {"Location": "/again"})
