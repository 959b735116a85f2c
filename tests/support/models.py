"""Image models other than the shipped ones, made without the train extra."""

import hashlib
from dataclasses import replace

from pvscope.image_models.drift import DriftReference, reference_path


def variant(shipped, folder, letter="a"):
    """A copy under another version, with its reference: the added bytes are ONNX's description field."""
    model, path = (
        shipped.read_bytes() + b"\x32\x01" + letter.encode(),
        folder / f"{shipped.stem}-{letter}.onnx",
    )
    version = f"{shipped.stem}-{hashlib.sha256(model).hexdigest()[:10]}"
    path.write_bytes(model)
    reference = DriftReference.from_json(reference_path(shipped).read_bytes())
    reference_path(path).write_bytes(replace(reference, model=version).to_json())
    return path, version
