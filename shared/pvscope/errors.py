"""The errors that pvscope raises. Every message gives the cause and the remedy."""


class PvscopeError(Exception):
    """A failure whose message is written for the user."""


class InputError(PvscopeError):
    """The input is at fault, so trying it again cannot help."""


class LimitError(InputError):
    """The input is past a limit. The message names the setting that raises it."""


class CannotJudgeError(InputError):
    """The input is a valid file, but does not show enough for a reliable answer."""


class NotFoundError(PvscopeError):
    """What was asked for is not stored."""


class UnauthenticatedError(PvscopeError):
    """The caller has no token, or one that the server does not know."""


class ForbiddenError(PvscopeError):
    """The caller is known, and may not do this."""


class OutageError(PvscopeError):
    """Kafka, the object store, the database or a server is unavailable. Trying again later can help."""


class BusyError(OutageError):
    """The server asks its caller to slow down. The message names the setting that raises the limit."""


class SettingsError(PvscopeError):
    """A setting is missing or wrong, so nothing was started."""


def describe(error: Exception) -> str:
    """Return a message for the user about any exception, including unexpected ones."""
    if isinstance(error, PvscopeError):
        return str(error)
    if isinstance(error, MemoryError):
        return "pvscope ran out of memory. Lower PVSCOPE_WORKERS, or use a smaller picture."
    return f"pvscope failed unexpectedly ({type(error).__name__}: {str(error)[:300]}). Please report this."
