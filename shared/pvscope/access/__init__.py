"""Who is calling, and what they may do. A server sets this for each call; all other code only asks."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from pvscope.contracts.names import MAX_LABEL, checked_site
from pvscope.errors import ForbiddenError

UPLOAD, READ, REVIEW, ADMIN = ROLES = ("upload", "read", "review", "admin")
_SITES_NAMED = 5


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
            own = ", ".join(map(repr, sorted(self.sites)[:_SITES_NAMED])) or "none"
            raise ForbiddenError(
                f"Your token is not for the site {site[:MAX_LABEL]!r}. "
                f"Name a site that it is for ({own}), or ask for another token."
            )

    def within(self, other: "Caller") -> "Caller":
        """This caller, with only the rights that the other has too."""
        roles = frozenset(role for role in ROLES if self.has(role) and other.has(role))
        limits = [sites for sites in (self.sites, other.sites) if sites is not None]
        return Caller(self.name, roles, frozenset.intersection(*limits) if limits else None)


NOBODY = Caller(roles=frozenset(), sites=frozenset())


# Outside of a call, it is pvscope itself that works.
_CALLER = ContextVar("caller", default=Caller())  # noqa: B039  A Caller is frozen.


def caller() -> Caller:
    return _CALLER.get()


def callers_site(name: str) -> str:
    """The site of this name, which the caller's token must be for."""
    site = checked_site(name)
    caller().check_site(site)
    return site


@contextmanager
def acting_as(who: Caller) -> Iterator[None]:
    earlier = _CALLER.set(who)
    try:
        yield
    finally:
        _CALLER.reset(earlier)
