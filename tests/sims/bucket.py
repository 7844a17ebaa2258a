"""A small S3 on loopback, which can go down, be slow, and grant rights to one prefix only."""

import io
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit
from xml.sax.saxutils import escape

DATE = "Thu, 01 Jan 2026 00:00:00 GMT"


def unchunked(file):
    chunks = []
    while size := int(file.readline().split(b";")[0], 16):
        chunks.append(file.read(size + 2)[:-2])
    while file.readline().strip():
        pass
    return b"".join(chunks)


class Bucket(ThreadingHTTPServer):
    request_queue_size = 512

    def __init__(self, prefix):
        super().__init__(("127.0.0.1", 0), Handler)
        self.prefix, self.objects, self.uploads = prefix, {}, {}
        self.is_down, self.delay, self.on_upload = False, 0.0, lambda key: None
        self.spans, self.denied, self.keys = [], [], set()
        self.refusals = []  # the statuses with which the next uploads are answered
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, *_):
        pass

    def longest_chain(self):
        """The most requests of which each began after the last had ended."""
        count, last = 0, 0.0
        for end, start in sorted(self.spans):
            if start >= last:
                count, last = count + 1, end
        return count


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def serve(self):
        bucket, url, start = self.server, urlsplit(self.path), time.monotonic()
        query = {k: v[0] for k, v in parse_qs(url.query, keep_blank_values=True).items()}
        key = unquote(url.path).removeprefix("/bucket").lstrip("/")
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        body = unchunked(self.rfile) if self.headers["Transfer-Encoding"] else body
        if "aws-chunked" in (self.headers["Content-Encoding"] or ""):
            body = unchunked(io.BytesIO(body))
        if bucket.is_down:
            self.close_connection = True
            return
        time.sleep(bucket.delay)
        bucket.keys.add(self.headers["Authorization"].partition("Credential=")[2].split("/")[0])
        if query.get("prefix", key).startswith(bucket.prefix):
            status, content = self.answer(key, query, body)
        else:
            bucket.denied.append(self.requestline)
            status, content = 403, b"<Error><Code>AccessDenied</Code></Error>"
        bucket.spans.append((time.monotonic(), start))
        self.send_response(status)
        for name, value in {
            "Content-Length": len(content),
            "ETag": '"1"',
            "Last-Modified": DATE,
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

    def answer(self, key, query, body):
        objects, uploads = self.server.objects, self.server.uploads
        if "list-type" in query:
            return 200, self.listing(query).encode()
        if "uploads" in query and self.server.refusals:
            return self.server.refusals.pop(), b""
        if "uploads" in query:
            uploads[key] = {}
            self.server.on_upload(key)
            return 200, b"<Result><UploadId>1</UploadId></Result>"
        if "partNumber" in query:
            uploads[key][int(query["partNumber"])] = body
        elif self.command == "POST":
            objects[key] = b"".join(part for _, part in sorted(uploads[key].items()))
            return (
                200,
                b"<CompleteMultipartUploadResult><ETag>1</ETag></CompleteMultipartUploadResult>",
            )
        elif self.command == "PUT":
            objects[key] = body
        elif self.command == "DELETE":
            objects.pop(key, None)
        elif key not in objects:
            return 404, b"<Error><Code>NoSuchKey</Code></Error>"
        else:
            first, _, last = (self.headers["Range"] or "=0-").partition("=")[2].partition("-")
            return 200, objects[key][int(first) : int(last) + 1 if last else None]
        return 200, b""

    def listing(self, query):
        prefix, objects = query["prefix"], dict(self.server.objects)
        below = {key[len(prefix) :].partition("/")[:2] for key in objects if key.startswith(prefix)}
        start = int(query.get("continuation-token", 0))
        items = []
        for name, slash in sorted(below)[start : start + 1000]:
            key = escape(prefix + name)
            if slash:
                items.append(f"<CommonPrefixes><Prefix>{key}/</Prefix></CommonPrefixes>")
            else:
                size = len(objects[prefix + name])
                items.append(f"<Contents><Key>{key}</Key><Size>{size}</Size></Contents>")
        if len(below) > start + 1000:
            items.append("<IsTruncated>true</IsTruncated>")
            items.append(f"<NextContinuationToken>{start + 1000}</NextContinuationToken>")
        return f"<ListBucketResult>{''.join(items)}</ListBucketResult>"
