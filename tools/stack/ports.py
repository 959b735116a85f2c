"""Loopback ports that stay free until a server binds them, and again while it restarts."""

import random
import socket
from pathlib import Path

LOOPBACK = "127.0.0.1"

_LOWEST_PORT = 10_000
_LINUX_OUTGOING_RANGE = Path("/proc/sys/net/ipv4/ip_local_port_range")
_USUAL_OUTGOING_RANGE = (32_768, 65_535)

_reservations: list[socket.socket] = []


def free_port() -> int:
    """A TCP port outside the range that outgoing connections draw from, and never the same one twice.

    The UDP port of the same number stays bound until this process ends. That does not hinder the server,
    and tells every other caller, in any process, that the number is taken.
    """
    first_outgoing, last_outgoing = _outgoing_range()
    candidates: list[int] = [*range(_LOWEST_PORT, first_outgoing), *range(last_outgoing + 1, 65_536)]
    first_try = random.SystemRandom().randrange(len(candidates) or 1)
    for port in candidates[first_try:] + candidates[:first_try]:
        if _reserve(port):
            return port
    raise OSError(f"no port is free outside {first_outgoing}-{last_outgoing}, the range for outgoing ones")


def _outgoing_range() -> tuple[int, int]:
    if not _LINUX_OUTGOING_RANGE.exists():
        return _USUAL_OUTGOING_RANGE
    first, last = _LINUX_OUTGOING_RANGE.read_text().split()
    return int(first), int(last)


def _reserve(port: int) -> bool:
    reservation = socket.socket(type=socket.SOCK_DGRAM)
    try:
        reservation.bind((LOOPBACK, port))
        with socket.socket() as probe:
            probe.bind((LOOPBACK, port))
    except OSError:
        reservation.close()
        return False
    _reservations.append(reservation)
    return True
