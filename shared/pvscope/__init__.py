"""What every pvscope service stands on: contracts, runtimes, storage and the client."""

__version__ = "0.1.0"
