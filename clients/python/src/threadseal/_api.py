"""Calls routes, and does the steps that several calls share: paging, transfers and waiting for a job."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from hashlib import sha256
from io import BytesIO
from time import monotonic, sleep
from typing import Any, BinaryIO, cast
from urllib.parse import quote

from ._errors import ThreadsealError, invalid
from ._files import Content, MiB, open_content
from ._json import canonical_json
from ._records import Fields
from ._transport import Transport, error_from

MAX_BODY_BYTES = 10 * MiB
MAX_PAGE_ITEMS = 500
# Under Lambda's 6 MB, with room for the rest of the event.
_LAMBDA_BODY_BYTES = 5_500_000
# Longer than another job's turn, for which this one may have to wait.
_SILENT_MINUTES = 20
_TAKES_UPLOADED_BODY = re.compile(
    "/(artifacts|revisions|executions|batches|steps|replays|threads/records|executions/[^/]+/replay)"
)


class Api:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def call(self, method: str, route: str, fields: Fields, idempotency_key: str | None = None) -> Any:
        """Fields fill the route's `{names}`. The rest are the query of a GET, or else the body."""
        rest = dict(fields)
        path = re.sub(r"\{(\w+)\}", lambda name: _segment(name[1], rest.pop(name[1])), route)
        if method == "GET":
            query = "&".join(f"{key}={_encode(key, str(value))}" for key, value in rest.items() if value is not None)
            return self._transport.request(method, f"{path}?{query}" if query else path, {}, None)
        headers = {"content-type": "application/json"}
        if idempotency_key is not None:
            if not re.fullmatch("[!-~]([ -~]*[!-~])?", idempotency_key):
                raise invalid("idempotency_key must be printable ASCII, with no space at either end")
            headers["idempotency-key"] = idempotency_key
        body = canonical_json(rest)
        if len(body) > MAX_BODY_BYTES:
            raise ThreadsealError("ERR_TOO_LARGE", "The request body is over 10 MiB; store large content as a blob")
        if not _fits_lambda(body) and _TAKES_UPLOADED_BODY.fullmatch(path):
            headers["threadseal-body-upload"], body = self.upload(BytesIO(body), len(body)), b""
        return self._transport.request(method, path, headers, body)

    def items(self, route: str, fields: Fields, page_size: int = MAX_PAGE_ITEMS) -> Iterator[Any]:
        """Every item of a list. A page may be short, even empty, without being the last."""
        cursor = None
        while True:
            page = self.call("GET", route, {**fields, "limit": page_size, "cursor": cursor})
            yield from page["items"]
            if (cursor := page.get("nextCursor")) is None:
                return

    def posted_pages(self, route: str, fields: Fields) -> Iterator[Fields]:
        """Every page of a list whose request must stay out of a URL."""
        page = self.call("POST", route, fields)
        yield page
        while page["nextCursor"] is not None:
            page = self.call("POST", route, {**fields, "cursor": page["nextCursor"]})
            yield page

    def upload(self, file: BinaryIO, size: int) -> str:
        """Sends `size` bytes from where the file stands, and returns the upload's id."""
        origin, upload = file.tell(), self.call("POST", "/uploads", {"size": size})

        def renew(number: int) -> str:
            # An older store cannot renew them, and they may be good still.
            with suppress(ThreadsealError):
                upload.update(
                    self.call("POST", "/uploads/{uploadId}/renew", {"uploadId": upload["uploadId"], "size": size})
                )
            return str(upload["urls"][number])

        for number in range(len(upload["urls"])):
            start = number * upload["partSize"]
            length = min(upload["partSize"], size - start)
            read = partial(_read_range, file, origin + start, length)
            self._transport.upload(upload["urls"][number], length, read, partial(renew, number))
        return str(upload["uploadId"])

    def run_job_on(self, file: BinaryIO, size: int, route: str, fields: Fields) -> Fields:
        """Uploads a file, starts a job on it, and waits for that."""
        origin = file.tell()

        def attempt() -> Fields:
            file.seek(origin)
            return self.finish(self.call("POST", route, {**fields, "uploadId": self.upload(file, size)}))

        try:
            return attempt()
        except ThreadsealError as error:
            if error.code != "ERR_NOT_FOUND":
                raise
        # If the start was retried, its first job may have used up the upload. These jobs are safe to repeat.
        return attempt()

    def download(
        self, url: str, renew: Callable[[], str], expected: Fields, mismatch: ThreadsealError
    ) -> Iterator[bytes]:
        """Ends in `mismatch` unless the bytes have the expected `size` and `sha256`."""
        digest, size = sha256(), 0
        for piece in self._transport.download(url, renew):
            digest.update(piece)
            size += len(piece)
            if size > expected["size"]:
                raise mismatch
            yield piece
        if digest.hexdigest() != expected["sha256"]:
            raise mismatch

    def finish(self, job: Fields, timeout: float | None = None) -> Fields:
        """Waits for a job, and raises its error if it fails."""
        start = last_sign = monotonic()
        while job["state"] != "succeeded":
            if job["state"] == "failed":
                raise error_from(job["error"])
            waited = monotonic() - start
            if timeout is not None and waited >= timeout:
                raise ThreadsealError("ERR_UNAVAILABLE", f"The job {job['jobId']} is still {job['state']}")
            if monotonic() - last_sign > _SILENT_MINUTES * 60:
                message = f"The job {job['jobId']} has shown no sign of life for {_SILENT_MINUTES} minutes"
                raise ThreadsealError("ERR_UNAVAILABLE", message, {"jobId": job["jobId"]})
            # The pause grows with the time taken, so that a short job is not made much longer by it.
            sleep(min(0.5, max(0.02, waited / 20)))
            before, job = job, self.call("GET", "/jobs/{jobId}", {"jobId": job["jobId"]})
            if job != before:
                last_sign = monotonic()
        return job


def key_for_execution(given: str | None) -> str:
    """One key for all attempts of one call, so that a retry cannot record an execution twice."""
    return str(uuid.uuid4()) if given is None else given


@contextmanager
def open_sized(content: Content) -> Iterator[tuple[BinaryIO, int]]:
    """An upload states its size first and may be sent again, so a pipe goes through a temporary file."""
    with open_content(content) as source, tempfile.SpooledTemporaryFile(8 * MiB) as spool:
        file = source
        if not (hasattr(source, "seekable") and source.seekable()):
            file = cast(BinaryIO, spool)
            shutil.copyfileobj(source, file)
            file.seek(0)
        start = file.tell()
        file.seek(0, os.SEEK_END)
        size = max(0, file.tell() - start)
        file.seek(start)
        yield file, size


def _read_range(file: BinaryIO, start: int, length: int) -> Iterator[bytes]:
    file.seek(start)
    while length:
        if not (piece := file.read(min(length, MiB))):
            raise invalid("The file shrank while it was being sent")
        length -= len(piece)
        yield piece


def _fits_lambda(body: bytes) -> bool:
    """Lambda carries a body as a JSON string, where each quote and backslash takes two bytes."""
    return len(body) + body.count(b'"') + body.count(b"\\") < _LAMBDA_BODY_BYTES


def _segment(name: str, value: object) -> str:
    # An empty or dotted segment would reach another route.
    if not isinstance(value, str) or not value:
        raise invalid(f"{name} must be a string that is not empty")
    return _encode(name, value).replace(".", "%2E")


def _encode(name: str, value: str) -> str:
    try:
        return quote(value, safe="")
    except UnicodeEncodeError:
        raise invalid(f"{name} must not hold lone surrogates") from None
