"""A stand-in for the Hugging Face Hub, which cannot be installed. Its own client accepts it."""

import contextlib
import hashlib
import json
import re
from urllib.parse import parse_qs, quote, unquote, urlsplit

from servers import run_faulty

PAGE_SIZE = 2
LFS_SIZE = 10_000
OTHER_NAMES = "org/old-name", "former/net", "ownerless", "ORG/Net"
ROUTE = re.compile(r"(/api/\w+|/datasets|/spaces|/kernels)?/(.+?)(/(?:revision|tree|resolve)/.*)?")


def git_id(content):
    return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()


def entry_of(path, content):
    entry = {"type": "file", "path": path, "size": len(content), "oid": git_id(content)}
    lfs = {"oid": hashlib.sha256(content).hexdigest(), "size": len(content), "pointerSize": 130}
    return entry | {"lfs": lfs} if len(content) > LFS_SIZE else entry


class Hub:
    """It has the one repository org/net, of every type. Large files lie on another server."""

    def __init__(self):
        self.commits, self.branches = {}, {}
        self.token = None  # if set, the model is private
        self.corrupt = lambda content: content

    def commit(self, files, branch="main"):
        commit = git_id(repr(files).encode())
        self.commits[commit], self.branches[branch] = files, commit
        return commit

    def serve(self, request):
        url = urlsplit(request.path)
        start, name, rest = ROUTE.fullmatch(url.path).groups("")
        action, revision, *path = [unquote(word) for word in rest.split("/")[1:]] or ["", "main"]
        commit = self.branches.get(revision, revision)
        if self.token and request.headers["Authorization"] != f"Bearer {self.token}":
            code = 403 if request.headers["Authorization"] else 401
            request.answer(code, {"X-Error-Code": "GatedRepo", "X-Error-Message": "It is gated."})
        elif name in OTHER_NAMES:
            request.answer(307, {"Location": request.path.replace(f"/{name}", "/org/net", 1)})
        elif name != "org/net" or commit not in self.commits:
            missing = "Revision" if name == "org/net" else "Repo"
            request.answer(404, {"X-Error-Code": f"{missing}NotFound"})
        elif action == "tree":
            self.list_page(request, start, commit, int(parse_qs(url.query).get("cursor", [0])[0]))
        elif action == "resolve":
            self.resolve(request, commit, "/".join(path))
        else:
            siblings = [{"rfilename": path} for path in self.commits[commit]]
            about = {"id": "org/net", "sha": commit, "siblings": siblings}
            request.answer(200, body=json.dumps(about).encode())

    def list_page(self, request, start, commit, cursor):
        entries = [entry_of(*file) for file in self.commits[commit].items()]
        entries.append({"type": "directory", "path": "folder", "size": 0, "oid": "0" * 40})
        following = f"{self.endpoint}{start}/org/net/tree/{commit}?cursor={cursor + PAGE_SIZE}"
        link = {"Link": f'<{following}>; rel="next"'} if cursor + PAGE_SIZE < len(entries) else {}
        request.answer(200, link, json.dumps(entries[cursor : cursor + PAGE_SIZE]).encode())

    def resolve(self, request, commit, path):
        content = self.commits[commit][path]
        entry, headers = entry_of(path, content), {"X-Repo-Commit": commit}
        if "lfs" not in entry:
            return self.send(request, content, headers | {"ETag": f'"{entry["oid"]}"'})
        headers |= {"X-Linked-Etag": f'"{entry["lfs"]["oid"]}"', "X-Linked-Size": len(content)}
        target = (
            f"http://localhost:{self.storage.server_port}/{commit}/{quote(path)}?signature=hidden"
        )
        return request.answer(302, headers | {"Location": target})

    def serve_storage(self, request):
        commit, _, path = unquote(urlsplit(request.path).path)[1:].partition("/")
        self.send(request, self.commits[commit][path], {})

    def send(self, request, content, headers):
        content = self.corrupt(content)
        if "Range" not in request.headers:
            return request.answer(200, headers, content)
        first, last = request.headers["Range"].removeprefix("bytes=").split("-")
        part = content[int(first) : int(last or len(content)) + 1]
        place = f"bytes {first}-{int(first) + len(part) - 1}/{len(content)}"
        return request.answer(206, headers | {"Content-Range": place}, part)


@contextlib.contextmanager
def run_hub():
    hub = Hub()
    with run_faulty(None, hub.serve) as front, run_faulty(None, hub.serve_storage) as storage:
        hub.front, hub.storage, hub.endpoint = front, storage, f"http://{front.host}"
        yield hub
