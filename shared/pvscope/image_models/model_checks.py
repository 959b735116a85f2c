"""Validating an ONNX file as an image model. It runs in a subprocess, so a bad one cannot crash a server."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any, NamedTuple

from pvscope.errors import InputError, LimitError, OutageError

MODEL_NAMES = {"el": "cells", "ir": "crops"}
"""For each kind of replaceable model, the prefix of its versions."""
MODEL_TITLES = {"el": "EL cell model", "ir": "thermal crop model"}
TERMS_KEY = "pvscope.terms"
MAX_MODEL_MB = 100

_TIMEOUT_SECONDS, _MAX_SECONDS_A_PICTURE = 120, 1.0
_MAX_MEMORY_BYTES = 2**30
_CELL_SIDES_PX = range(64, 513, 16)
_REMEDY = "Use a file that `pvscope model train` wrote."


class ModelInfo(NamedTuple):
    kind: str
    version: str
    terms: str


def check_model(model: bytes) -> ModelInfo:
    """Return the model's kind, version and terms of use, or raise InputError if it cannot serve."""
    if len(model) > MAX_MODEL_MB * 10**6:
        raise LimitError(f"The model is past the limit of {MAX_MODEL_MB} MB. {_REMEDY}")
    try:
        # An ONNX file can refer to external data files. In an empty folder it can read none.
        with tempfile.TemporaryDirectory() as empty:
            command, env = [sys.executable, "-m", __name__], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            process = subprocess.run(
                command, input=model, capture_output=True, cwd=empty, env=env, timeout=_TIMEOUT_SECONDS
            )
        found = json.loads(process.stdout)
    except OSError as error:
        raise OutageError(f"The model cannot be tried ({error.strerror}). Check TMPDIR.") from None
    except (subprocess.TimeoutExpired, ValueError):
        found = {"fault": "it hung or crashed when it was tried"}
    if "fault" in found:
        raise InputError(f"The file cannot serve as a model: {found['fault']}. {_REMEDY}")
    version = f"{MODEL_NAMES[found['kind']]}-{hashlib.sha256(model).hexdigest()[:10]}"
    return ModelInfo(found["kind"], version, found["terms"])


def _probe(model: bytes) -> dict[str, str]:
    """In the subprocess, run the model on noise. Return its "kind" and "terms", or else a "fault"."""
    import numpy as np
    import onnxruntime

    _limit_memory()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    metadata = session.get_modelmeta().custom_metadata_map
    names, side = [each.name for each in session.get_inputs()], int(metadata.get("pvscope.cell_side", 0))
    if names == ["cell"] and side in _CELL_SIDES_PX:
        kind, classes, mean, std = "el", 6, 0, 1
        shapes = [(1, 1, side, side), (1, 1, 32, side), (1, 1, side, 48)]
    elif names == ["crops"]:
        kind, classes, mean, std = "ir", 12, 165, 10
        shapes = [(count, 1, 40, 24) for count in (1, 3, 8)]
    else:
        return {"fault": f"it is neither an {MODEL_TITLES['el']} nor a {MODEL_TITLES['ir']}"}

    answers: list[Any] = []
    for shape in shapes:
        pictures = np.random.default_rng(0).normal(mean, std, shape).astype(np.float32)
        started = time.process_time()
        scores, *others = session.run(None, {names[0]: pictures})
        if time.process_time() - started > _MAX_SECONDS_A_PICTURE * len(pictures):
            return {"fault": f"it takes over {_MAX_SECONDS_A_PICTURE:g} s a picture"}
        valid = not others and scores.shape == (len(pictures), classes) and (abs(scores - 0.5) < 0.501).all()
        if not valid or (kind == "ir" and not np.allclose(scores.sum(axis=1), 1, atol=0.01)):
            return {"fault": f"it does not answer with {classes} probabilities"}
        answers.extend(scores)
    if not np.ptp(answers, axis=0).any():
        return {"fault": "it gives every picture the same answer"}
    return {"kind": kind, "terms": metadata.get(TERMS_KEY, "")[:500]}


def _limit_memory() -> None:
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # A lower limit is in force.
            resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY_BYTES,) * 2)


if __name__ == "__main__":
    try:
        result = _probe(sys.stdin.buffer.read())
    except Exception as failure:  # onnxruntime's errors have no base class of their own.
        result = {"fault": f"onnxruntime cannot run it ({' '.join(str(failure).split())[:200]})"}
    print(json.dumps(result))
