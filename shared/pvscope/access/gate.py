"""Authentication: which caller a bearer token or a login cookie stands for, in gRPC and HTTP alike."""

import hmac
import ipaddress
import threading
import time
from pathlib import Path
from typing import NamedTuple

import structlog
from prometheus_client import Counter

from pvscope.access.limits import RateLimiter
from pvscope.access.rights import Caller
from pvscope.access.tokens import Token, digest, login_key, new_secret, read_tokens
from pvscope.errors import BusyError, OutageError, SettingsError, UnauthenticatedError
from pvscope.settings import Settings

_WRONG_TOKENS = Counter("pvscope_wrong_tokens", "Calls and logins with a token that is unknown or revoked")

_BURST_SECONDS = 10  # A token may use this many seconds' worth of calls at once.
_FAILURES_A_MINUTE = 10

log = structlog.get_logger(__name__)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Gate:
    """Authenticates and rate-limits callers.

    Without a tokens file it admits everyone. Beyond loopback, that needs PVSCOPE_ALLOW_UNAUTHENTICATED.
    """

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
        """Authenticates the calls that this process makes to itself."""
        self._tokens = _TokenCache(settings.tokens_file) if settings.tokens_file else None
        per_second = settings.max_calls_per_second
        self._call_rate = RateLimiter(per_second, _BURST_SECONDS * per_second)
        self._failure_rate = RateLimiter(_FAILURES_A_MINUTE / 60, _FAILURES_A_MINUTE)

    def warn_if_insecure(self) -> None:
        if self.asks_for_tokens and not self.settings.tls_cert:
            log.warning("tokens travel unencrypted", remedy="Set PVSCOPE_TLS_CERT and PVSCOPE_TLS_KEY.")
        if not self.asks_for_tokens and not is_loopback(self.settings.host):
            log.warning("anyone on the network can get in", remedy="Set PVSCOPE_TOKENS_FILE.")

    def authenticate(self, authorization: str, address: str) -> Caller:
        """Return the caller for an Authorization header ("Bearer TOKEN") sent from this address."""
        scheme, _, secret = authorization.partition(" ")
        if self._tokens is None or hmac.compare_digest(digest(secret), digest(self.own_token)):
            return Caller()
        if scheme.lower() != "bearer":
            raise UnauthenticatedError(
                "This server needs a token. Set PVSCOPE_TOKEN, or send `Authorization: Bearer TOKEN`."
            )
        return self._find_token(secret.strip(), address).holder

    def log_in(self, secret: str, address: str) -> str:
        """Exchange a token for a signed cookie value, which any replica can verify with no stored state."""
        token = self._find_token(secret, address)
        claim = f"{login_key(secret)}.{int(time.time() + 3600 * self.settings.login_hours)}"
        return f"{claim}.{_signature(token, claim)}"

    def logged_in_by(self, cookie: str) -> Caller:
        """Return the caller for a cookie from `log_in`, unless it is forged, expired or revoked."""
        claim, _, signature = cookie.rpartition(".")
        key, _, expires_at = claim.partition(".")
        token = self._tokens and self._tokens.current().by_login_hash.get(digest(key))
        if (
            token
            and hmac.compare_digest(digest(signature), digest(_signature(token, claim)))
            and time.time() < int(expires_at)
        ):
            return token.holder
        raise UnauthenticatedError("Your login has ended. Log in again.")

    def count_call(self, who: Caller) -> None:
        if who.name and not self._call_rate.allows(who.name):
            raise BusyError(
                f"Your token is past its limit of {self.settings.max_calls_per_second:g} calls a second. "
                "Slow down, or raise PVSCOPE_MAX_CALLS_PER_SECOND."
            )

    def _find_token(self, secret: str, address: str) -> Token:
        # Only wrong tokens are rate-limited: behind a proxy, one client could otherwise lock out the rest.
        if token := self._tokens and self._tokens.current().by_hash.get(digest(secret)):
            return token
        _WRONG_TOKENS.inc()
        if not self._failure_rate.allows(address):
            raise BusyError(
                f"The token is unknown, and your address is past the limit of {_FAILURES_A_MINUTE} wrong "
                "tokens a minute. Ask for a new one."
            )
        log.warning("wrong token", address=address)
        raise UnauthenticatedError("The token is unknown, or was revoked. Check it, or ask for a new one.")


def _signature(token: Token, claim: str) -> str:
    """Sign a cookie. A forger needs both the tokens file (for this key) and a real cookie (for the claim)."""
    return hmac.new(token.sha256.encode(), claim.encode(errors="replace"), "sha256").hexdigest()


class _TokenIndex(NamedTuple):
    by_hash: dict[str, Token]
    by_login_hash: dict[str, Token]


class _TokenCache:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._state = self._file_state()
        self._tokens: _TokenIndex | None = self._read()

    def current(self) -> _TokenIndex:
        """Return the valid tokens, reading the file again if it has changed."""
        with self._lock:
            if (state := self._file_state()) != self._state or self._tokens is None:
                try:
                    self._tokens = self._read()
                except SettingsError as fault:
                    # The broken edit may have been meant to revoke a token, so accept none.
                    self._tokens = None
                    if state != self._state:
                        log.error("nobody can get in", reason=str(fault))
                self._state = state
            if self._tokens is None:
                raise OutageError("The server cannot read its tokens. Its log says why.")
            return self._tokens

    def _read(self) -> _TokenIndex:
        tokens = read_tokens(self._path)
        return _TokenIndex({t.sha256: t for t in tokens}, {t.login_sha256: t for t in tokens})

    def _file_state(self) -> tuple[int, ...]:
        try:
            stat = self._path.stat()
        except OSError:
            return ()
        return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
