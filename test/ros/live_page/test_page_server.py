"""The live page's guards, against a server of the test's own on loopback."""

import json
import re
import socket
from concurrent.futures import Future
from contextlib import closing
from http.client import HTTPConnection

import cv2
import numpy as np
import pytest

from extrinsic_calib.errors import InputError
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros.live_page.address import addresses, invitation, own_names
from extrinsic_calib.ros.live_page.server import PageServer

ROUTES = [("GET", "/"), ("GET", "/data/state"), ("POST", "/do/save")]


class Served:
    def __init__(self, port=0):
        self.calls = []
        self.server = PageServer(Settings().web_host, port, self._read, ["save"], self._act)
        self.close, self.port, self.token = self.server.close, self.server.port, self.server.token

    def ask(self, method, path, token=None, body=None, **headers):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            token = self.token if token is None else token
            connection.request(method, f"{path}?token={token}" if token else path, body, headers)
            response = connection.getresponse()
            return response.status, response.read(), response.headers

    def _read(self, name):
        self.calls.append(name)
        return ("application/json", b"[1]") if name == "state" else None

    def _act(self, name, view):
        self.calls.append((name, view))
        reply = Future()
        reply.set_result((True, "Saved."))
        return reply


@pytest.fixture
def served():
    with closing(Served()) as running:
        yield running


def test_the_token_opens_the_page_its_data_and_its_actions(served):
    origin = f"http://127.0.0.1:{served.port}"
    assert b"<h1" in served.ask("GET", "/")[1] and served.ask("GET", "/data/state")[:2] == (200, b"[1]")
    answer = served.ask("POST", "/do/save", body=b"12 lidar", Origin=origin)[1]
    assert json.loads(answer) == {"success": True, "message": "Saved."}
    assert served.calls == ["state", ("save", "12 lidar")]
    tunnel = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert served.ask("POST", "/do/save", **tunnel)[0] == 200


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_a_wrong_token_host_or_origin_is_refused_before_anything_is_done(served, method, path, caplog):
    for token in ("", "x", served.token[:-1], served.token + "x", "%FF%00"):
        assert served.ask(method, path, token)[0] == 403
    for host in (
        "other.example",
        f"other.example:{served.port}",
        "127.0.0.1.other.example",
        "a@127.0.0.1",
        "[",
    ):
        assert served.ask(method, path, Host=host, Origin=f"http://{host}")[0] in (400, 403)
    for origin in (
        "http://other.example",
        "null",
        "",
        "http://127.0.0.1:1",
        f"https://127.0.0.1:{served.port}",
    ):
        status, body, headers = served.ask(method, path, Origin=origin)
        assert status == 403 and "Access-Control-Allow-Origin" not in headers
    assert served.calls == [] and served.token not in body.decode() + caplog.text


def test_no_path_is_taken_and_only_a_post_acts(served):
    for path in ("/page.js", "/server.py", "/data/../page.js", "/data/%2e%2e%2fpage.js", "/data/", "/do/a/b"):
        assert served.ask("GET", path)[0] == 404
    assert served.ask("GET", "/do/save")[0] == 405 and served.ask("POST", "/do/apply_intrinsics")[0] == 404
    for body in (b"\xff", b"a\0b"):
        assert served.ask("POST", "/do/save", body=body)[0] == 400
    # It is refused on its header. Sending the body too would race with the server's closing.
    assert served.ask("POST", "/do/save", **{"Content-Length": "5000"})[0] == 400
    assert served.calls == [] and served.ask("GET", "/data/absent")[0] == 404


def test_the_page_names_no_other_server_and_may_reach_none(served):
    _, page, headers = served.ask("GET", "/")
    assert not re.search(rb"https?:|//[a-z]|@import|url\(", page)
    policy = dict(each.split(" ", 1) for each in headers["Content-Security-Policy"].split("; "))
    assert (
        policy["default-src"] == policy["frame-ancestors"] == "'none'" and policy["connect-src"] == "'self'"
    )
    assert "unsafe" not in str(policy) and headers["Cache-Control"] == "no-store"


def test_it_listens_on_loopback_with_a_token_of_its_own_and_names_a_busy_port(served):
    assert [each.getsockname()[0] for each in served.server._sockets] == ["127.0.0.1"]
    with closing(Served()) as other:
        assert other.token != served.token and len(other.token) >= 22
        assert other.ask("GET", "/", served.token)[0] == 403
    with pytest.raises(InputError, match=f"port {served.port}: .*in use"):
        Served(served.port)


def test_only_a_page_beyond_loopback_goes_by_the_computers_name_and_gets_a_qr_code():
    assert own_names("127.0.0.1") == {"localhost", "127.0.0.1", "::1"}
    assert {"robot.example", socket.gethostname().lower()} <= own_names("Robot.example")
    assert addresses("0.0.0.0", 80, "t")[-1] == "http://127.0.0.1:80/?token=t"
    assert addresses("::1", 80, "t") == ["http://[::1]:80/?token=t"]
    assert "█" not in invitation("localhost", 8080, "t")

    text = invitation("robot.example", 8080, "a-Token_22")
    rows = np.array([[" ▀▄█".index(each) for each in line] for line in re.findall(r"m([ ▀▄█]+)\x1b", text)])
    dark = np.stack([rows & 1, rows >> 1], 1).reshape(-1, rows.shape[1])
    picture = np.pad(255 - 255 * np.kron(dark, np.ones((6, 6))), 20, constant_values=255).astype(np.uint8)
    url = "http://robot.example:8080/?token=a-Token_22"
    assert url in text and cv2.QRCodeDetector().detectAndDecode(picture)[0] == url
