"""Reads files from an HTTP server by range requests, and resumes after a broken connection."""

import http.client
import io
import re
import ssl
import time
import urllib.error
import urllib.request
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import SplitResult, quote, unquote, urlsplit

import iwr_core
from iwr_core.common.errors import IwrError, logger, require
from iwr_core.data.source import Unreachable

TIMEOUT_S = 30.0
WAITS_S = (1.0, 2.0, 4.0, 8.0, 15.0, 30.0, 60.0)  # The waits between successive failed tries.
FIRST_TRIES = 3  # A server that has never answered is more likely mistyped than busy.

_TRANSIENT_CODES = (408, 425, 429, 500, 502, 503, 504)
_BLOCK = 1 << 20


class NotFound(IwrError):
    pass


@dataclass(frozen=True)
class Url:
    parts: SplitResult

    @classmethod
    def parse(cls, text: str) -> "Url":
        try:
            parts = urlsplit(text)
            whole = parts.hostname and parts.port != 0 and parts.hostname.encode("idna")
        except ValueError as error:
            raise IwrError(f"The URL is malformed ({error}). Check it.") from None
        require(
            parts.username is None, "A URL with a password is not supported. Download the files."
        )
        require(
            parts.scheme != "gs",
            "gs:// is not read. A public bucket has this address too: "
            f"https://storage.googleapis.com/{parts.netloc}{parts.path}",
        )
        require(
            parts.scheme in ("http", "https"),
            f"{parts.scheme}:// is not read. Give an http or https URL, or download the files.",
        )
        require(whole and not re.search(r"\s", parts.netloc), f"{text} names no server. Check it.")
        path, query = (quote(part, safe="%/:=&?+,;@") for part in (parts.path, parts.query))
        return cls(parts._replace(path=path.rstrip("/"), query=query, fragment=""))

    def __str__(self) -> str:
        return self.parts._replace(query="").geturl()  # A query may hold a secret.

    def __truediv__(self, name: str) -> "Url":
        return Url(self.parts._replace(path=f"{self.parts.path}/{quote(name)}"))

    @property
    def name(self) -> str:
        return unquote(self.parts.path.rpartition("/")[2]) or str(self.parts.hostname)

    @property
    def parent(self) -> "Url":
        return Url(self.parts._replace(path=self.parts.path.rpartition("/")[0]))

    def read(self, max_bytes: int) -> bytes:
        """Downloads a small file. It gives up early, since the URL may be mistyped."""
        with Download(self, tries=FIRST_TRIES).buffered() as file:
            data = file.read(max_bytes + 1)
        require(len(data) <= max_bytes, f"{self} is over {max_bytes:,} bytes. Check the URL.")
        return data


class Version(NamedTuple):
    """A remote file's size and ETag, which show whether it has changed."""

    size: int | None
    tag: str


class Download(io.RawIOBase):
    """A stream of bytes start..end of a file. A broken connection resumes at the same byte."""

    def __init__(
        self,
        url: Url,
        start: int = 0,
        end: int | None = None,
        version: Version | None = None,
        tries: int | None = None,
    ) -> None:
        self._response: Any = None
        self._url, self._at, self._end = url, start, end
        self._waits_s = WAITS_S[: tries and tries - 1]
        self.version = version
        self.has_ranges = False

    def buffered(self) -> BinaryIO:
        return io.BufferedReader(self, _BLOCK)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        for wait_s in (*self._waits_s, None):
            try:
                return self._receive(memoryview(buffer))
            except (OSError, http.client.HTTPException) as error:
                self._disconnect()
                reason = self._transient_reason(error)
            if wait_s is None:
                break
            logger.warning(f"{self._url.name}: {reason}. Trying again in {wait_s:g} s.")
            time.sleep(wait_s)
        raise Unreachable(
            f"{self._url} cannot be fetched ({reason}). Check the URL and the network, then run "
            "the same command to resume."
        )

    def _receive(self, buffer: memoryview) -> int:
        if self._end is not None and self._at >= self._end:
            return 0
        self._response = self._response or self._connect()
        # Unlike readinto, read1 loses nothing that had arrived when a connection breaks.
        left = _BLOCK if self._end is None else self._end - self._at
        data = self._response.read1(min(len(buffer), left))
        if not data and self._end is not None and self._at < self._end:
            raise ConnectionError("the connection was closed early")
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def _connect(self) -> Any:
        headers = {"User-Agent": f"iwr/{iwr_core.__version__}", "Accept-Encoding": "identity"}
        if self._at or self._end is not None:
            headers["Range"] = f"bytes={self._at}-{'' if self._end is None else self._end - 1}"
        request = urllib.request.Request(self._url.parts.geturl(), headers=headers)
        self._response = response = urllib.request.urlopen(request, timeout=TIMEOUT_S)
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        self.has_ranges = response.status == 206
        if self.has_ranges and (not span or int(span[1]) != self._at):
            raise ConnectionError("the server sent another range than was asked for")
        size = int(span[2]) if span and self.has_ranges else response.length
        tag = response.headers.get("ETag") or response.headers.get("Last-Modified") or ""
        self._check_version(Version(size, tag))
        behind = 0 if self.has_ranges else self._at
        while behind:  # Without ranges, the bytes that we already have must be read and dropped.
            if not (passed := len(response.read(min(behind, _BLOCK)))):
                raise ConnectionError("the connection was closed early")
            behind -= passed
        return response

    def _check_version(self, now: Version) -> None:
        before = self.version = self.version or now
        if before.tag != now.tag or (None not in (before.size, now.size) and before != now):
            raise self._changed()
        if now.size is not None:
            self._end = now.size if self._end is None else min(self._end, now.size)

    def _changed(self) -> Unreachable:
        return Unreachable(
            f"{self._url} changed on the server during the import. Import it into a new --out."
        )

    def _transient_reason(self, error: Exception) -> str:
        """Describes an error that is worth a retry. Raises IwrError for any other."""
        if isinstance(error, urllib.error.HTTPError):
            error.close()
            if error.code in _TRANSIENT_CODES:
                return f"the server answered {error.code}"
            if error.code == 416 and self.version:
                raise self._changed()
            kind = NotFound if error.code in (404, 410) and not self.version else Unreachable
            raise kind(f"The server answered {error.code} for {self._url}. Check the URL.")
        cause = getattr(error, "reason", error) if type(error) is urllib.error.URLError else error
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise Unreachable(
                f"The certificate of {self._url} is not trusted ({cause.verify_message}). If your "
                "network has its own authority, name its file in $SSL_CERT_FILE."
            )
        return str(getattr(cause, "strerror", None) or cause)

    def _disconnect(self) -> None:
        if self._response:
            self._response.close()
        self._response = None

    def close(self) -> None:
        self._disconnect()
        super().close()


@dataclass(frozen=True)
class RemoteFile:
    """A remote file with random access. Reading fails if it changes on the server."""

    url: Url
    size: int
    tag: str

    @classmethod
    def at(cls, url: Url) -> "RemoteFile":
        with Download(url, 0, 1, tries=FIRST_TRIES) as first:
            first.read(1)
        if not (first.has_ranges and first.version and first.version.size):
            raise IwrError(
                f"The server of {url} does not send parts of a file, which reading an archive "
                f"needs. Download it, as with `wget -c`, and import {url.name} without unpacking."
            )
        return cls(url, first.version.size, first.version.tag)

    def __str__(self) -> str:
        return str(self.url)

    def open(self, start: int, end: int) -> BinaryIO:
        return Download(self.url, start, end, Version(self.size, self.tag)).buffered()
