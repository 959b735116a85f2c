"""What every pvscope service stands on: contracts, runtimes, storage and the client."""

import os

__version__ = "0.3.0"

# onnxruntime would report on its use to its makers. It reads this once, as it is imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
