"""The page's HTTP server. It runs on a thread of its own, and knows nothing of ROS.

It reads no file on a request's behalf: a name in a URL is only ever a key of a dictionary.
"""

import asyncio
import base64
import hashlib
import json
import logging
import secrets
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.ros.live_page.address import own_names

Document = tuple[str, bytes]  # a media type, and the content
Reply = tuple[bool, str]  # whether an action was done, and a sentence
JSON = "application/json"
_TOKEN_BYTES = 16
_LARGEST_BODY, _LARGEST_HEADERS = 2048, 32_768  # bytes; a browser sends every local server's cookies
_IDLE, _LONGEST_ACTION = 30.0, 600.0  # seconds


class PageServer:
    """Serves the page at /, `read(name)` at /data/<name>, and `act(name, view)` for a POST to /do/<name>.

    Both are called on the server's thread. Port 0 is any free one.
    """

    def __init__(
        self,
        host: str,
        port: int,
        read: Callable[[str], Document | None],
        actions: Collection[str],
        act: Callable[[str, str], "Future[Reply]"],
    ) -> None:
        try:
            self._sockets = bind_sockets(port, host)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot serve the page on {host}, port {port}: {first_line(error)}; check web and web_host"
            ) from error
        self.port: int = self._sockets[0].getsockname()[1]
        self.token, self.names = secrets.token_urlsafe(_TOKEN_BYTES), own_names(host)
        self.read, self.actions, self.act = read, actions, act
        self.page, self.policy = _page()
        self._stop = Future[None]()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set_result(None)
        self._thread.join()

    async def _serve(self) -> None:
        # Tornado would log each refused request, and with it the token that it carried.
        logging.getLogger("tornado.general").setLevel(logging.CRITICAL)
        own = {"server": self}
        application = Application(
            [("/", _Page, own), (r"/data/(\w+)", _Data, own), (r"/do/(\w+)", _Action, own)],
            default_handler_class=_Unknown,
            default_handler_args=own,
            log_function=lambda handler: None,
        )
        server = HTTPServer(
            application,
            max_body_size=_LARGEST_BODY,
            max_header_size=_LARGEST_HEADERS,
            idle_connection_timeout=_IDLE,
            body_timeout=_IDLE,
        )
        server.add_sockets(self._sockets)
        await asyncio.wrap_future(self._stop)
        server.stop()
        await server.close_all_connections()


class _Guarded(RequestHandler):
    """Every request must name this computer, come from the page's own origin, and carry the token."""

    def initialize(self, server: PageServer) -> None:
        self._server = server

    def prepare(self) -> None:
        self.set_header("Content-Security-Policy", self._server.policy)
        headers = self.request.headers
        host = headers.get("Host", "")
        if not self._is_own(host):  # which defeats DNS rebinding
            raise HTTPError(403, reason="Not a name of this computer")
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise HTTPError(403, reason="Another origin")
        token = self.request.query_arguments.get("token", [b""])[-1]
        if not secrets.compare_digest(token, self._server.token.encode()):
            raise HTTPError(403, reason="Open the address that the terminal shows, with its token")

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "same-origin")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cross-Origin-Resource-Policy", "same-origin")

    def compute_etag(self) -> None:
        """Nothing is cached, so no picture need be hashed."""

    def _is_own(self, host: str) -> bool:
        """The port may be any, as at the near end of an ssh tunnel."""
        connection: Any = self.request.connection
        with suppress(ValueError, OSError, AttributeError):  # the last two if the client has gone
            called = connection.stream.socket.getsockname()[0]
            return "@" not in host and urlsplit(f"//{host}").hostname in {*self._server.names, called}
        return False


class _Page(_Guarded):
    def get(self) -> None:
        self.write(self._server.page)


class _Data(_Guarded):
    def get(self, name: str) -> None:
        if (document := self._server.read(name)) is None:
            raise HTTPError(404)
        self.set_header("Content-Type", document[0])
        self.write(document[1])


class _Action(_Guarded):
    async def post(self, name: str) -> None:
        if name not in self._server.actions:
            raise HTTPError(404)
        try:
            view = self.request.body.decode()
        except UnicodeDecodeError as error:
            raise HTTPError(400) from error
        if view and not view.isprintable():
            raise HTTPError(400)
        reply = asyncio.wrap_future(self._server.act(name, view))
        with suppress(asyncio.CancelledError):  # the server is closing
            await asyncio.wait([reply], timeout=_LONGEST_ACTION)
        is_done, message = reply.result() if reply.done() else (False, "No answer came.")
        self.set_header("Content-Type", JSON)
        self.write(json.dumps({"success": is_done, "message": message}))


class _Unknown(_Guarded):
    def prepare(self) -> None:
        super().prepare()
        raise HTTPError(404)


def _page() -> tuple[str, str]:
    """One document, and a content security policy that lets it run its own code and reach only its server."""
    page, style, script = (
        files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    page = page.replace("<style></style>", f"<style>{style}</style>")
    page = page.replace("<script></script>", f"<script>{script}</script>")
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in (style, script)
    )
    return page, (
        f"default-src 'none'; style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; "
        "img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
