"""The live view's HTTP server. It offers the page, frames, the status and selecting."""

import contextlib
import errno
import json
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from urllib.parse import parse_qs

from bearing_eqf.health import InputError
from bearing_eqf.live.access import Access

MAX_BODY, MAX_HEAD = 1024, 16384  # bytes
MAX_CONNECTIONS = 32
_FILES = {
    '/': ('page.html', 'text/html'),
    '/page.css': ('page.css', 'text/css'),
    '/page.js': ('page.js', 'text/javascript'),
}
_HEADERS = {
    'Cache-Control': 'no-store',
    'Content-Security-Policy': "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    'Cross-Origin-Resource-Policy': 'same-origin',
    'Referrer-Policy': 'same-origin',
    'X-Content-Type-Options': 'nosniff',
}


class Picture(NamedTuple):
    stamp_ns: int
    width: int  # of the camera's image; the JPEG may be smaller
    height: int
    jpeg: bytes


class Viewed(Protocol):
    """What the page shows and acts on. Each request calls it on a thread of its own."""

    def picture(self, shown_ns: int) -> Picture | None:
        """Wait a moment for an overlay other than the one with this stamp."""

    def status(self) -> dict[str, Any]:
        """Return what `status.summary` does."""

    def select(self, stamp_ns: int, points: list[tuple[float, float]]) -> None:
        """Pass on a click, a box or a release."""


class ViewServer(socketserver.ThreadingTCPServer):
    """A thread serves each request, so a slow viewer holds up nobody else."""

    allow_reuse_address = daemon_threads = True
    timeout = 0.2  # s between two looks at `stop`

    def __init__(self, access: Access, viewed: Viewed) -> None:
        """Raises InputError if it cannot listen."""
        self.access, self.viewed = access, viewed
        self._slots = threading.BoundedSemaphore(MAX_CONNECTIONS)
        try:
            super().__init__((access.host, access.port), _Handler)
        except OSError as error:
            remedy = 'Give an address of this computer, and a port above 1023'
            if error.errno == errno.EADDRINUSE:
                remedy = 'End the program that has this port, or give another'
            raise InputError(
                f'The live view cannot listen on {access.host}:{access.port}: {error.strerror}. '
                f'{remedy}, with --listen or the launch argument view.',
                'view.address',
            ) from None
        self.url = access.url(self.server_address[1])

    def serve(self, stop: threading.Event) -> None:
        with self:
            while not stop.is_set():
                self.handle_request()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._slots.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        with contextlib.suppress(OSError):  # a viewer may leave at any moment
            super().finish_request(request, client_address)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._slots.release()


class _Handler(BaseHTTPRequestHandler):
    server: ViewServer
    timeout = 10  # s for which a viewer may stall

    def do_GET(self) -> None:
        if not self._is_allowed():
            return
        path, viewed = self.path.partition('?')[0], self.server.viewed
        if path in _FILES:
            name, kind = _FILES[path]
            text = Path(__file__).with_name(name).read_text('utf-8')
            self._answer(HTTPStatus.OK, text.replace('{token}', self.server.access.token), kind)
        elif path == '/status':
            self._answer(HTTPStatus.OK, json.dumps(viewed.status()), 'application/json')
        elif path != '/frame':
            self._answer(HTTPStatus.NOT_FOUND, 'There is no such page.')
        elif picture := viewed.picture(_whole_number(self._query('shown')) or 0):
            facts = {'Stamp': picture.stamp_ns, 'Width': picture.width, 'Height': picture.height}
            self._answer(HTTPStatus.OK, picture.jpeg, 'image/jpeg', facts)
        else:
            self._answer(HTTPStatus.NO_CONTENT, '')

    def do_POST(self) -> None:
        if not self._is_allowed():
            return
        length = _whole_number(self.headers.get('Content-Length', ''))
        if self.path.partition('?')[0] != '/select':
            self._answer(HTTPStatus.NOT_FOUND, 'There is no such page.')
        elif length is None or length > MAX_BODY:
            self._answer(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f'Send at most {MAX_BODY} bytes.')
        elif self.headers.get_content_type() != 'application/json':  # which no form can send
            self._answer(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, 'Send application/json.')
        elif selection := _read_selection(self.rfile.read(length)):
            self.server.viewed.select(*selection)
            self._answer(HTTPStatus.NO_CONTENT, '')
        else:
            self._answer(HTTPStatus.BAD_REQUEST, 'Send a stamp, and up to two points in pixels.')

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged, since they hold the token."""

    def _query(self, name: str) -> str:
        return parse_qs(self.path.partition('?')[2]).get(name, [''])[0]

    def _is_allowed(self) -> bool:
        if len(self.path) + sum(len(k) + len(v) for k, v in self.headers.items()) > MAX_HEAD:
            self._answer(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, 'The request is too long.')
            return False
        objection = self.server.access.objection(
            self.headers.get('Host', ''),
            self.headers.get('Origin'),
            self._query('token'),
            self.connection.getsockname()[0],
        )
        if objection:
            self._answer(HTTPStatus.FORBIDDEN, objection)
        return not objection

    def _answer(
        self,
        code: HTTPStatus,
        content: str | bytes,
        kind: str = 'text/plain',
        facts: dict[str, int] | None = None,
    ) -> None:
        if isinstance(content, str):
            content, kind = content.encode(), f'{kind}; charset=utf-8'
        self.send_response(code)
        headers = {
            'Content-Type': kind,
            'Content-Length': len(content),
            **_HEADERS,
            **(facts or {}),
        }
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content)


def _whole_number(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 20 else None


def _read_selection(body: bytes) -> tuple[int, list[tuple[float, float]]] | None:
    """The stamp is text, since JavaScript's numbers cannot hold it."""
    with contextlib.suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        data = json.loads(body)
        stamp_ns = _whole_number(str(data['stamp']))
        points = [(float(x), float(y)) for x, y in data['points']]
        are_pixels = len(points) <= 2 and all(abs(x) + abs(y) < 1e6 for x, y in points)
        if are_pixels and stamp_ns is not None and stamp_ns < 2**31 * 10**9:
            return stamp_ns, points
    return None
