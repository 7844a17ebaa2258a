"""A bucket, or any other file system of pyarrow, which may stop answering for a while."""

import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar
from urllib.parse import urlsplit

import pyarrow as pa
from pyarrow import fs

from sims._common.console import warn
from sims._common.credentials import redacted, restored
from sims._common.errors import UserError

Result = TypeVar("Result")

CONNECTIONS = 256
# How long to try again, in seconds. A service that has never answered is probably misspelt.
_PATIENCE, _FIRST_PATIENCE = 900.0, 10.0
_SILENCE = 3.0  # seconds, after which the user is told
_LASTING = re.compile(
    "ACCESS_DENIED|NO_SUCH|NOT_FOUND|INVALID_|SIGNATURE|PERMISSION|UNAUTHENTICATED"
    "|HTTP status 40[0-7]"  # 408 is a timeout, and 409 a clash with another request
)


class Service:
    def __init__(self, name: str, system: Any, root: str) -> None:
        self._name, self.system, self.root = name, system, root
        self._answered_at = self._said_at = -math.inf

    def patiently(self, request: Callable[[], Result]) -> Result:
        """Try again until the service answers."""
        start, pause = time.monotonic(), 0.25
        while True:
            try:
                answer = request()
            except pa.ArrowNotImplementedError as error:
                raise UserError(
                    f"Cannot keep a study at {self._name}: {redacted(str(error))}. Write to a "
                    "folder or to an S3 bucket, and copy it afterwards."
                ) from None
            except OSError as error:
                cause, waited = redacted(str(error)), time.monotonic() - start
                if isinstance(error, FileNotFoundError):
                    raise
                if error.errno or _LASTING.search(cause):
                    raise UserError(f"Cannot use {self._name}: {cause}") from None
                if waited > (_PATIENCE if self._answered_at > -math.inf else _FIRST_PATIENCE):
                    raise UserError(
                        f"{self._name} has not answered for {waited:.0f} s: {cause}. Once it "
                        "does, the same command resumes from what was saved."
                    ) from None
            else:
                self._answered_at = time.monotonic()
                return answer
            time.sleep(pause := min(2 * pause, 5))

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Say so whenever the service is silent for long."""
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(_SILENCE):
                now = time.monotonic()
                if now > self._said_at + 30 and now > self._answered_at + _SILENCE:
                    self._said_at = now
                    warn(f"Waiting for {self._name}, which is slow or does not answer.")

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            ended.set()


def service_of(url: str) -> Service:
    parts = urlsplit(url)
    bucket = parts._replace(path="", fragment="").geturl() if parts.netloc else f"{parts.scheme}://"
    variables = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _service(restored(bucket), variables)


@cache
def _service(url: str, variables: frozenset[tuple[str, str]]) -> Service:
    """`url` is a bucket's, with any credentials."""
    scheme, _, rest = url.partition("://")
    user, at, place = rest.rpartition("@") if scheme == "s3" else ("", "", rest)
    host, _, query = place.partition("?")
    known = dict(variables)
    options = dict.fromkeys(filter(None, query.split("&")))
    endpoint = known.get("AWS_ENDPOINT_URL_S3") or known.get("AWS_ENDPOINT_URL")
    if scheme == "s3" and endpoint and "endpoint_override" not in query:
        protocol, _, address = endpoint.rstrip("/").rpartition("://")
        options |= {f"endpoint_override={address}": None, f"scheme={protocol or 'https'}": None}
    if scheme == "s3" and (endpoint or "endpoint_override" in query) and "region=" not in query:
        region = known.get("AWS_REGION") or known.get("AWS_DEFAULT_REGION") or "us-east-1"
        options[f"region={region}"] = None  # or pyarrow would ask Amazon for it
    if scheme in ("gs", "gcs") and "retry_limit_seconds" not in query:
        options["retry_limit_seconds=5"] = None  # or it would wait for 15 minutes in silence
    address = f"{scheme}://{user.replace('/', '%2F')}{at}{host}{'?' if options else ''}"
    threads = pa.io_thread_count()
    try:
        pa.set_io_thread_count(CONNECTIONS)  # from which S3 takes its number of connections
        return Service(
            redacted(f"{scheme}://{host}"), *fs.FileSystem.from_uri(address + "&".join(options))
        )
    except (pa.ArrowException, OSError, ImportError) as error:
        raise UserError(redacted(f"Cannot open {scheme}://{host}: {error}")) from None
    finally:
        pa.set_io_thread_count(threads)
