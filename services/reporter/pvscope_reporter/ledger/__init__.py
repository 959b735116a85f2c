"""What spans the pictures: which module each shows, and what its fault costs. It is derived on reading."""

from pvscope_reporter.ledger.entries import Entry
from pvscope_reporter.ledger.ledger import Ledger

__all__ = ["Entry", "Ledger"]
