"""Who is calling, and what they may do. A server sets this for each call; all other code only asks."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from pvscope.errors import ForbiddenError

UPLOAD, READ, REVIEW, ADMIN = ROLES = ("upload", "read", "review", "admin")


@dataclass(frozen=True)
class Caller:
    name: str = ""
    """Empty where the server asks for no login."""
    roles: frozenset[str] = frozenset(ROLES)
    sites: frozenset[str] | None = None
    """None for all."""

    def has(self, role: str) -> bool:
        return role in self.roles or ADMIN in self.roles or (role == READ and REVIEW in self.roles)

    def check_site(self, site: str) -> None:
        if self.sites is not None and site not in self.sites:
            raise ForbiddenError(f"Your token is not for the site {site!r}. Ask for one that is.")


# Outside of a call, it is pvscope itself that works.
_CALLER = ContextVar("caller", default=Caller())  # noqa: B039  A Caller is frozen.


def caller() -> Caller:
    return _CALLER.get()


@contextmanager
def acting_as(who: Caller) -> Iterator[None]:
    earlier = _CALLER.set(who)
    try:
        yield
    finally:
        _CALLER.reset(earlier)
