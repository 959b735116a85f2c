"""Keeps the codecs' complaints about a file out of the logs: the refusal says what matters."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_silenced = ContextVar("silenced", default=False)

for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addFilter(lambda _record: not _silenced.get())


@contextmanager
def quiet_codecs() -> Iterator[None]:
    """Silence the calling thread only, so that other users of these libraries still hear them."""
    token = _silenced.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _silenced.reset(token)
