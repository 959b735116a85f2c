"""Who a token or a login stands for, for gRPC and HTTP alike."""

import hmac
import ipaddress
import threading
import time
from pathlib import Path
from typing import NoReturn

import structlog
from prometheus_client import Counter

from pvscope.access.limits import RateLimiter
from pvscope.access.rights import Caller
from pvscope.access.tokens import Token, digest, login_key, new_secret, read_tokens
from pvscope.errors import BusyError, OutageError, SettingsError, UnauthenticatedError
from pvscope.settings import Settings

WRONG_TOKENS = Counter("pvscope_wrong_tokens", "Calls and logins with a token that is unknown or revoked")

_BURST_SECONDS = 10
_FAILURES_A_MINUTE = 10

log = structlog.get_logger(__name__)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Gate:
    """Without a tokens file, it lets everyone in. It refuses to be made that way for a network."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.asks_for_tokens = settings.tokens_file is not None
        if not (self.asks_for_tokens or is_loopback(settings.host) or settings.allow_unauthenticated):
            raise SettingsError(
                f"PVSCOPE_HOST={settings.host} would let anyone on the network upload and read results. "
                "Set PVSCOPE_TOKENS_FILE to a file from `pvscope token create`, or set "
                "PVSCOPE_ALLOW_UNAUTHENTICATED=true."
            )
        self.own_token = new_secret()
        """For the calls that a process makes to itself."""
        self._file = _WatchedFile(settings.tokens_file) if settings.tokens_file else None
        self._calls = RateLimiter(
            settings.max_calls_per_second, _BURST_SECONDS * settings.max_calls_per_second
        )
        self._failures = RateLimiter(_FAILURES_A_MINUTE / 60, _FAILURES_A_MINUTE)

    def warn(self) -> None:
        if self.asks_for_tokens and not self.settings.tls_cert:
            log.warning("tokens travel unencrypted", remedy="Set PVSCOPE_TLS_CERT and PVSCOPE_TLS_KEY.")
        if not self.asks_for_tokens and not is_loopback(self.settings.host):
            log.warning("anyone on the network can get in", remedy="Set PVSCOPE_TOKENS_FILE.")

    def bearer_of(self, authorization: str, address: str) -> Caller:
        """Takes the header, as in "Bearer TOKEN"."""
        scheme, _, secret = authorization.partition(" ")
        if self._file is None or hmac.compare_digest(digest(secret), digest(self.own_token)):
            return Caller()
        if scheme.lower() != "bearer":
            raise UnauthenticatedError(
                "This server needs a token. Set PVSCOPE_TOKEN, or send `Authorization: Bearer TOKEN`."
            )
        return self._token(secret.strip(), address).holder

    def log_in(self, secret: str, address: str) -> str:
        """Returns a cookie's value. Every replica can check it, and none needs to remember it."""
        token = self._token(secret, address)
        claim = f"{login_key(secret)}.{int(time.time() + 3600 * self.settings.login_hours)}"
        return f"{claim}.{_signature(token, claim)}"

    def logged_in_by(self, cookie: str) -> Caller:
        claim, _, seal = cookie.rpartition(".")
        key, _, end = claim.partition(".")
        token = self._file and self._file.current()[1].get(digest(key))
        if (
            token
            and hmac.compare_digest(digest(seal), digest(_signature(token, claim)))
            and time.time() < int(end)
        ):
            return token.holder
        raise UnauthenticatedError("Your login has ended. Log in again.")

    def count_call(self, who: Caller) -> None:
        if who.name and not self._calls.allows(who.name):
            raise BusyError(
                f"Your token is past its limit of {self.settings.max_calls_per_second:g} calls a second. "
                "Slow down, or raise PVSCOPE_MAX_CALLS_PER_SECOND."
            )

    def _token(self, secret: str, address: str) -> Token:
        # A right token always passes. Behind a proxy all share one address, and one could lock out the rest.
        return (self._file and self._file.current()[0].get(digest(secret))) or self._refuse(address)

    def _refuse(self, address: str) -> NoReturn:
        WRONG_TOKENS.inc()
        if not self._failures.allows(address):
            raise BusyError(
                f"The token is unknown, and your address is past the limit of {_FAILURES_A_MINUTE} wrong "
                "tokens a minute. Ask for a new one."
            )
        log.warning("wrong token", address=address)
        raise UnauthenticatedError("The token is unknown, or was revoked. Check it, or ask for a new one.")


def _signature(token: Token, claim: str) -> str:
    """To forge a cookie takes both the file, for this key, and a real cookie, for the claim."""
    return hmac.new(token.sha256.encode(), claim.encode(errors="replace"), "sha256").hexdigest()


class _WatchedFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._state = self._state_now()
        self._tokens: tuple[dict[str, Token], dict[str, Token]] | None = self._read()

    def current(self) -> tuple[dict[str, Token], dict[str, Token]]:
        """By the hash of the token, and of its login key."""
        with self._lock:
            if (state := self._state_now()) != self._state or self._tokens is None:
                try:
                    self._tokens = self._read()
                except SettingsError as fault:
                    # The damaged edit may have been meant to revoke a token, so the old ones do not hold.
                    self._tokens = None
                    if state != self._state:
                        log.error("nobody can get in", reason=str(fault))
                self._state = state
            if self._tokens is None:
                raise OutageError("The server cannot read its tokens. Its log says why.")
            return self._tokens

    def _read(self) -> tuple[dict[str, Token], dict[str, Token]]:
        tokens = read_tokens(self._path)
        return {each.sha256: each for each in tokens}, {each.login_sha256: each for each in tokens}

    def _state_now(self) -> tuple[int, ...]:
        try:
            stat = self._path.stat()
        except OSError:
            return ()
        return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
