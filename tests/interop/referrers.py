"""The referrers API, in front of a registry that lacks it. oras accepts it."""

import hashlib
import json
from collections import defaultdict
from urllib.parse import parse_qs, urlsplit

INDEX = "application/vnd.oci.image.index.v1+json"
PAGE_SIZE = 2


class ReferrersApi:
    """A `fault` for `run_faulty`. Like some registries, it wants a subject before its referrers."""

    def __init__(self):
        self.lists, self.stored = defaultdict(list), set()

    def __call__(self, request):
        url = urlsplit(request.path)
        repository, kind, name = url.path.rsplit("/", 2)
        if kind == "referrers":
            start = int(parse_qs(url.query).get("start", [0])[0])
            entries, end = self.lists[repository, name], start + PAGE_SIZE
            link = {"Link": f'<{url.path}?start={end}>; rel="next"'} if entries[end:] else {}
            page = {"schemaVersion": 2, "mediaType": INDEX, "manifests": entries[start:end]}
            request.answer(200, {"Content-Type": INDEX} | link, json.dumps(page).encode())
        elif (request.command, kind) == ("PUT", "manifests"):
            self.put(request, repository)

    def put(self, request, repository):
        manifest = json.loads(request.body)
        digest = f"sha256:{hashlib.sha256(request.body).hexdigest()}"
        subject = manifest.get("subject", {}).get("digest")
        if subject and (repository, subject) not in self.stored:
            return request.answer(404)
        code, headers, body = request.forward()
        self.stored.add((repository, digest))
        if subject and code == 201:
            entry = {"mediaType": manifest["mediaType"], "digest": digest}
            entry |= {"size": len(request.body), "artifactType": manifest["artifactType"]}
            if entry not in self.lists[repository, subject]:
                self.lists[repository, subject].append(entry)
            headers["OCI-Subject"] = subject
        return request.answer(code, headers, body)
