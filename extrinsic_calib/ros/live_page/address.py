"""Where the page can be reached, and how the terminal says so."""

import fcntl
import ipaddress
import socket
import struct
from contextlib import suppress
from typing import Any

from reportlab.graphics.barcode import qrencoder

_LOOPBACK = frozenset({"localhost", "127.0.0.1", "::1"})
_EVERYWHERE = ("", "0.0.0.0", "::")
_SIOCGIFADDR, _ADDRESS = 0x8915, slice(20, 24)  # Linux's request for an interface's, and where it answers
_VIRTUAL = ("docker", "br-", "virbr", "veth")  # interfaces that no phone is on
_QUIET_ZONE = 2  # modules around a QR code
_BLACK_ON_WHITE, _PLAIN = "\x1b[30;107m", "\x1b[0m"


def own_names(host: str) -> frozenset[str]:
    """Those that a request may call a server on `host` by, besides the address that it came in at."""
    name = socket.gethostname().lower()
    return _LOOPBACK | (set() if _is_loopback(host) else {host.lower(), name, f"{name}.local"})


def addresses(host: str, port: int, token: str) -> list[str]:
    """The page's URLs, with the likeliest first."""
    hosts = [*_interfaces(), "127.0.0.1"] if host in _EVERYWHERE else [host]
    if host == "::":  # Tornado then listens on IPv6 alone
        hosts = [f"{socket.gethostname()}.local", "::1"]
    return [f"http://{f'[{each}]' if ':' in each else each}:{port}/?token={token}" for each in hosts]


def invitation(host: str, port: int, token: str) -> str:
    """For the terminal. A page that a phone can reach gets a QR code."""
    first, *others = addresses(host, port, token)
    lines = [f"The live page is at {first}", *(f"and at {each}" for each in others)]
    if _is_loopback(host):
        return f"{lines[0]}\nOnly this computer can open it; for a phone, set web_host to 0.0.0.0."
    return "\n".join(
        [*lines, "Anyone who has that address can save or discard the result.", *_qr_code(first)]
    )


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"


def _interfaces() -> list[str]:
    """This computer's IPv4 addresses, wireless ones first. The kernel is asked, and nothing is sent."""
    found = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for _, name in sorted(socket.if_nameindex(), key=lambda each: not each[1].startswith("w")):
            with suppress(OSError):  # it has no address
                answer = fcntl.ioctl(handle, _SIOCGIFADDR, struct.pack("256s", name.encode()))
                found += [] if name.startswith(_VIRTUAL) else [socket.inet_ntoa(answer[_ADDRESS])]
    return [each for each in found if not _is_loopback(each)]


def _qr_code(text: str) -> list[str]:
    """Two rows of modules to a line, in half blocks."""
    code: Any = qrencoder.QRCode(None, qrencoder.QRErrorCorrectLevel.L)
    code.addData(text)
    code.make()
    size = code.getModuleCount()
    span = range(-_QUIET_ZONE, size + _QUIET_ZONE)

    def is_dark(row: int, column: int) -> bool:
        return 0 <= row < size and 0 <= column < size and bool(code.isDark(row, column))

    lines = ("".join(" ▀▄█"[is_dark(row, x) + 2 * is_dark(row + 1, x)] for x in span) for row in span[::2])
    return [f"{_BLACK_ON_WHITE}{line}{_PLAIN}" for line in lines]
