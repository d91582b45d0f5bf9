"""A loopback server that answers as the data sets' hosts do, faults included."""

import hashlib
import json
import re
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit
from xml.sax.saxutils import escape

BUCKET = "s3.amazonaws.com/openneuro.org"
PAGE = 4


def md5(content):
    return hashlib.md5(content).hexdigest()


class Hosts(ThreadingHTTPServer):
    """Addresses are given without their scheme. Each of an address's `faults` happens once."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.redirects, self.tags = {}, {}, {}
        self.faults = defaultdict(list)
        self.requests = []

    def ranges(self, address):
        return [start for asked, start in self.requests if asked == address]

    def handle_error(self, request, client_address):
        """A client may hang up."""

    def openneuro(self, accession, files):
        self.files |= {f"{BUCKET}/{accession}/{path}": data for path, data in files.items()}

    def figshare(self, article, name, content):
        download, store = "ndownloader.figshare.com/files/1", "store.invalid/signed"
        entry = {"name": name, "size": len(content), "computed_md5": md5(content)}
        files = [{"name": "README.md"}, {**entry, "download_url": f"https://{download}"}]
        api = f"api.figshare.com/v2/articles/{article}/versions/1"
        self.files |= {api: json.dumps({"files": files}).encode(), store: content}
        self.redirects[download] = f"https://{store}"

    def github(self, repository, commit, files):
        tree = [{"path": "cross_sectional", "type": "tree", "sha": "0" * 40}]
        for path, content in files.items():
            blob = hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
            tree.append({"path": path, "type": "blob", "size": len(content), "sha": blob})
            self.files[f"raw.githubusercontent.com/{repository}/{commit}/{path}"] = content
        listing = json.dumps({"tree": tree, "truncated": False}).encode()
        self.files[f"api.github.com/repos/{repository}/git/trees/{commit}"] = listing

    def bucket_page(self, query):
        prefix = f"{BUCKET}/{query['prefix'][0]}"
        keys = sorted(address for address in self.files if address.startswith(prefix))
        start = int(query.get("continuation-token", ["0+/="])[0].removesuffix("+/="))
        entries = "".join(
            f"<Contents><Key>{escape(key.removeprefix(BUCKET + '/'))}</Key>"
            f"<ETag>&quot;{self.tags.get(key) or md5(self.files[key])}&quot;</ETag>"
            f"<Size>{len(self.files[key])}</Size></Contents>"
            for key in keys[start : start + PAGE]
        )
        more = start + PAGE < len(keys)
        token = f"<NextContinuationToken>{start + PAGE}+/=</NextContinuationToken>" * more
        return (
            '<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">'
            f"{token}<IsTruncated>{str(more).lower()}</IsTruncated>{entries}</ListBucketResult>"
        ).encode()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_GET(self):
        hosts, url = self.server, urlsplit(self.path)
        address = unquote(url.path[1:])
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        start = int(asked[1]) if asked else 0
        hosts.requests.append((address, start))
        fault = hosts.faults[address].pop(0) if hosts.faults[address] else None
        if isinstance(fault, int):
            return self.answer(fault, {"Retry-After": "0"})
        if isinstance(fault, dict):
            return self.answer(429, fault)
        if address in hosts.redirects:
            return self.answer(302, {"Location": hosts.redirects[address]})
        if fault == "login":
            return self.answer(200, {}, b"<html><body>Please log in</body></html>")
        is_page = address == BUCKET
        content = hosts.bucket_page(parse_qs(url.query)) if is_page else hosts.files.get(address)
        if content is None:
            return self.answer(404, {})
        if fault == "corrupt":
            content = content[:-1] + bytes([content[-1] ^ 1])
        if not asked or fault == "no-range":
            headers = {"Content-Encoding": "gzip"} if fault == "encoded" else {}
            return self.answer(200, headers, content, fault)
        if start >= len(content):
            return self.answer(416, {})
        span = f"bytes {start}-{len(content) - 1}/{len(content)}"
        return self.answer(206, {"Content-Range": span}, content[start:], fault)

    def answer(self, status, headers, body=b"", fault=None):
        self.send_response(status)
        length = {} if fault == "drop-unsized" else {"Content-Length": len(body)}
        for name, value in (headers | length).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault in ("drop", "drop-unsized") else body)
