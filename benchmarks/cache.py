"""Slow steps that several benchmarks share are done once, and their results kept in .cache/benchmarks."""

import hashlib
from pathlib import Path
from types import ModuleType

from joblib import Memory

remembered = Memory(Path(__file__).parents[1] / ".cache" / "benchmarks", verbose=0).cache


def source_hash(package: ModuleType) -> str:
    """As an argument of a remembered function, it makes any change to the package start afresh."""
    files = sorted(Path(package.__path__[0]).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
