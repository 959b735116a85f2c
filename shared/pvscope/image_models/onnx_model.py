"""Opening an ONNX file for inference on the CPU."""

import hashlib
from pathlib import Path

import onnxruntime

from pvscope.errors import InputError


def open_model(path: Path, name: str, threads: int = 1) -> tuple[onnxruntime.InferenceSession, str]:
    """Return a thread-safe session, and a version made of `name` and the file's hash."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_mem_pattern = False  # It would cache a memory plan for every size of input.
    try:
        model = path.read_bytes()
        session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors have no base class of their own.
        raise InputError(
            f"{path} cannot be loaded as the {name} model ({error}). Name a sound file, or reinstall pvscope."
        ) from error
    return session, f"{name}-{hashlib.sha256(model).hexdigest()[:10]}"
