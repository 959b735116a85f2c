"""Access tokens, and the file that stores their hashes. docs/access.md describes its format."""

import hashlib
import os
import re
import secrets
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, ValidationError

from pvscope.access.rights import ROLES, Caller
from pvscope.contracts.names import MAX_LABEL, checked_site, checked_text
from pvscope.errors import InputError, SettingsError

SECRET_PATTERN = re.compile(r"pvs_[A-Za-z0-9_-]{43}")

_FORMAT = 1
_LOCK_SECONDS = 5
_Hash = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


def new_secret() -> str:
    return f"pvs_{secrets.token_urlsafe(32)}"


def digest(secret: str) -> str:
    """Hash a secret. The hash needs no salt or stretching, since 256 random bits cannot be guessed."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def login_key(secret: str) -> str:
    """Derive the key that a login cookie holds. It gives away neither the token nor the token's hash."""
    return digest(f"login {secret}")


# Unknown fields are forbidden, so that a misspelt `sites` cannot grant every site.
class Token(BaseModel, frozen=True, extra="forbid"):
    name: str = Field(min_length=1)
    roles: tuple[Literal["upload", "read", "review", "admin"], ...] = Field(min_length=1)
    sites: tuple[str, ...] | None
    created: str
    sha256: _Hash
    login_sha256: _Hash

    @classmethod
    def of(cls, secret: str, name: str, roles: Collection[str], sites: Collection[str] | None) -> Self:
        name = checked_text("name", name.strip(), MAX_LABEL)
        if not name or not name.isprintable() or SECRET_PATTERN.search(name):
            raise InputError("That is no name for a token. Name the person or the program that will use it.")
        if not roles or not set(roles) <= set(ROLES):
            raise InputError(f"A token needs one or more of the roles {', '.join(ROLES)}. Choose from these.")
        if sites is not None and not (sites and all(map(str.strip, sites))):
            raise InputError("A site has no name. Name it, or leave it out.")
        return cls.model_validate(
            {
                "name": name,
                "roles": [role for role in ROLES if role in roles],
                "sites": None if sites is None else sorted(set(map(checked_site, sites))),
                "created": datetime.now(UTC).isoformat(timespec="seconds"),
                "sha256": digest(secret),
                "login_sha256": digest(login_key(secret)),
            }
        )

    @property
    def holder(self) -> Caller:
        return Caller(self.name, frozenset(self.roles), None if self.sites is None else frozenset(self.sites))


class _TokensFile(BaseModel):
    format: Literal[1]
    tokens: list[Token]


def read_tokens(path: Path) -> list[Token]:
    try:
        return _TokensFile.model_validate_json(path.read_bytes()).tokens
    except OSError as error:
        raise SettingsError(
            f"The tokens file {_redact(path)} cannot be read: {error.strerror}. "
            "Make it with `pvscope token create`, or correct PVSCOPE_TOKENS_FILE."
        ) from None
    except ValidationError as error:
        fault = error.errors()[0]
        # The values stay out of the message, since someone may have pasted a token in.
        place = _redact(".".join(map(str, fault["loc"])) or "its start")
        raise SettingsError(
            f"{path} is no tokens file of format {_FORMAT} (at {place}: {fault['msg']}). Restore it, "
            "use the pvscope that wrote it, or make a new one with `pvscope token create`."
        ) from None


def create_token(path: Path, name: str, roles: Collection[str], sites: Collection[str] | None = None) -> str:
    """Add a token to the file and return its secret, which is not stored anywhere."""
    secret = new_secret()
    token = Token.of(secret, name, roles, sites)
    with _editing(path) as tokens:
        if any(each.name == token.name for each in tokens):
            raise InputError(f"There is a token named {token.name!r}. Revoke it, or choose another name.")
        tokens.append(token)
    return secret


def revoke_token(path: Path, name: str) -> None:
    """Remove a token by its name, or by its secret if all that is known is a leaked secret."""
    name = checked_text("name", name.strip(), MAX_LABEL)
    with _editing(path) as tokens:
        kept = [each for each in tokens if name != each.name and digest(name) != each.sha256]
        if len(kept) == len(tokens):
            raise InputError(f"{path} has no such token. `pvscope token list` shows their names.")
        tokens[:] = kept


@contextmanager
def _editing(path: Path) -> Iterator[list[Token]]:
    """Yield the file's tokens, and atomically write the changed list back.

    The temporary file is also a lock, so that a concurrent command cannot undo a revocation.
    """
    path = path.resolve()
    draft = path.with_name(f"{path.name}.lock")
    try:
        _acquire_lock(draft)
        try:
            tokens = read_tokens(path) if path.exists() else []
            yield tokens
            with draft.open("w", encoding="utf-8") as file:
                print(_TokensFile(format=1, tokens=tokens).model_dump_json(indent=2), file=file, flush=True)
                os.fsync(file.fileno())
            # Keep the mode and owner, so that a server running as another user can still read the file.
            with suppress(OSError, AttributeError):
                original = path.stat()
                draft.chmod(original.st_mode)
                os.chown(draft, original.st_uid, original.st_gid)
            draft.replace(path)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise
    except OSError as error:
        raise SettingsError(f"{path} cannot be written: {error.strerror}. Check its folder.") from None


def _acquire_lock(draft: Path) -> None:
    deadline = time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < deadline:
        with suppress(FileExistsError):
            return draft.touch(mode=0o600, exist_ok=False)
        time.sleep(0.05)
    raise SettingsError(f"Another command is changing the tokens. If none runs, delete {draft}.")


def _redact(text: object) -> str:
    return SECRET_PATTERN.sub("(a token)", str(text))
