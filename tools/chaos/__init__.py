"""Sends work through real servers while things die, and checks that none is lost (docs/architecture.md)."""
