"""HTTP, with retries. Only `request` carries the token, and only to the store's own URL."""

import itertools
import random
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from time import sleep
from typing import Any, TypeVar
from urllib.parse import urlsplit

import httpx

from ._errors import ThreadsealError, invalid
from ._json import parse_json
from ._quiet import unlogged

Result = TypeVar("Result")

_RETRIED_STATUSES = (429, 502, 503, 504)
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 30
# A gateway, a proxy or S3 answers without our envelope, so its status has to speak for it.
_CODE_BY_STATUS = {401: "ERR_UNAUTHORIZED", 403: "ERR_FORBIDDEN", 413: "ERR_TOO_LARGE"}


class _TransientError(Exception):
    def __init__(self, failure: ThreadsealError, retry_after: str = "") -> None:
        self.failure = failure
        self.least_pause = int(retry_after) if re.fullmatch("[0-9]{1,9}", retry_after) else 0


class Transport:
    def __init__(self, url: str, token: str | None, timeout: float, retries: int) -> None:
        base = _parse_url(url, invalid("The store's URL must be a valid one that starts with http:// or https://"))
        # The origin leaves out any password, so it is safe in messages.
        self.root = _origin(base) + re.sub(r"(/api/v1)?/*$", "", urlsplit(url).path)
        secret = (token or base.password).strip()
        if not re.fullmatch("[!-~]*", secret):
            raise invalid("The token holds characters that no token has")
        self._authorization = {"authorization": f"Bearer {secret}"} if secret else {}
        self._retries = retries
        # A proxy from the environment cannot reach this machine's loopback, and should not see its token.
        is_loopback = base.host in ("localhost", "127.0.0.1", "::1")
        self._http = httpx.Client(timeout=timeout, follow_redirects=False, trust_env=not is_loopback)

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, headers: dict[str, str], body: bytes | None) -> Any:
        """Returns the `data` of a success."""
        url = self._locate(f"/api/v1{path}")

        def attempt() -> Any:
            response = self._exchange(method, url, {**headers, **self._authorization}, body)
            if response.status_code == 303 and "location" in response.headers:
                # The answer was too large for Lambda, and waits in the bucket.
                response = self._exchange("GET", self._locate(response.headers["location"]), {}, None)
            envelope = _envelope(response)
            if response.status_code != 200 or envelope.get("ok") is not True or "data" not in envelope:
                raise _failure(response)
            return envelope["data"]

        return self._with_retries(attempt)

    def upload(self, place: str, size: int, read: Callable[[], Iterable[bytes]], renew: Callable[[], str]) -> None:
        """`read` is called afresh for each attempt, and `renew` for the URL of each after the first."""
        for attempt in itertools.count():
            try:
                url = self._locate(renew() if attempt else place)
                response = self._exchange("PUT", url, {"content-length": str(size)}, read())
                if response.status_code != 200:
                    raise _transfer_failure(response)
                return
            except _TransientError as error:
                self._pause(attempt, error)

    def download(self, place: str, renew: Callable[[], str]) -> Iterator[bytes]:
        """After a break it goes on from where it was, at the URL that `renew` gives. The caller checks the hash."""
        url, given, failures = self._locate(place), 0, 0
        while True:
            headers = {"range": f"bytes={given}-"} if given else {}
            try:
                with _network_errors(url), closing(self._send("GET", url, headers, None)) as response:
                    if response.status_code not in (200, 206):
                        response.read()
                        raise _transfer_failure(response)
                    # A server may answer a range with the whole.
                    received = given if response.status_code == 206 else 0
                    for piece in response.iter_bytes():
                        received += len(piece)
                        if received > given:
                            yield piece[given - received :]
                            given, failures = received, 0
                    return
            except _TransientError as error:
                self._pause(failures, error)
                url, failures = self._locate(renew()), failures + 1

    def _with_retries(self, action: Callable[[], Result]) -> Result:
        attempt = 0
        while True:
            try:
                return action()
            except _TransientError as error:
                self._pause(attempt, error)
                attempt += 1

    def _pause(self, attempt: int, error: _TransientError) -> None:
        if attempt >= self._retries:
            raise error.failure from error.__cause__
        backoff = _FIRST_PAUSE_SECONDS * 2 ** min(attempt, 8) * random.uniform(0.5, 1)
        sleep(min(max(backoff, error.least_pause), _LONGEST_PAUSE_SECONDS))

    def _locate(self, place: str) -> httpx.URL:
        refusal = invalid("A name is too long, or the store gave a transfer URL that is not valid")
        return _parse_url(self.root + place if place.startswith("/") else place, refusal)

    def _exchange(self, method: str, url: httpx.URL, headers: dict[str, str], body: Any) -> httpx.Response:
        with _network_errors(url), closing(self._send(method, url, headers, body)) as response:
            response.read()
            return response

    def _send(self, method: str, url: httpx.URL, headers: dict[str, str], body: Any) -> httpx.Response:
        if self._http.is_closed:
            raise invalid("The client is closed")
        with unlogged():
            return self._http.send(self._http.build_request(method, url, headers=headers, content=body), stream=True)


def error_from(fields: dict[str, Any]) -> ThreadsealError:
    """From the `error` of an envelope or of a job."""
    details = fields.get("details")
    return ThreadsealError(fields["code"], str(fields.get("message")), details if isinstance(details, dict) else None)


def _parse_url(text: str, refusal: ThreadsealError) -> httpx.URL:
    try:
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and 0 <= (url.port or 0) < 2**16:
            return url
    except (httpx.InvalidURL, ValueError):
        pass
    raise refusal


def _origin(url: httpx.URL) -> str:
    return f"{url.scheme}://{url.netloc.decode()}"


@contextmanager
def _network_errors(url: httpx.URL) -> Iterator[None]:
    try:
        yield
    except httpx.RequestError as error:
        cause = str(error) or type(error).__name__
        raise _TransientError(ThreadsealError("ERR_UNAVAILABLE", f"Cannot reach {_origin(url)}: {cause}")) from error


def _envelope(response: httpx.Response) -> dict[str, Any]:
    try:
        envelope = parse_json(response.content)
    except ValueError:
        return {}
    return envelope if isinstance(envelope, dict) else {}


def _failure(response: httpx.Response) -> Exception:
    status, fields = response.status_code, _envelope(response).get("error")
    if isinstance(fields, dict) and isinstance(fields.get("code"), str):
        failure = error_from(fields)
    else:
        message = f"The server answered with status {status}, and not as Threadseal does"
        failure = ThreadsealError(_CODE_BY_STATUS.get(status, "ERR_UNAVAILABLE"), message)
    return _TransientError(failure, response.headers.get("retry-after", "")) if status in _RETRIED_STATUSES else failure


def _transfer_failure(response: httpx.Response) -> Exception:
    """S3 gives 400 or 403 for a URL that has expired, and 500 for a fault that passes."""
    failure = _failure(response)
    if isinstance(failure, ThreadsealError) and failure.code in ("ERR_FORBIDDEN", "ERR_UNAVAILABLE"):
        return _TransientError(failure)
    return failure
