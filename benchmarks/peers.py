"""Environments for other tools, whose pins clash with ours. Each is made once, under .cache/peers."""

import hashlib
import subprocess
import sys
from pathlib import Path

_FOLDER = Path(__file__).parents[1] / ".cache" / "peers"


def peer_python(name: str, *pip_arguments: str) -> Path:
    """The Python of an environment in which `pip install` has run with these arguments."""
    home = _FOLDER / f"{name}-{hashlib.sha256(' '.join(pip_arguments).encode()).hexdigest()[:8]}"
    python, ready = home / "bin" / "python", home / "installed"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *pip_arguments]
        subprocess.run(install, check=True)
        ready.touch()
    return python
