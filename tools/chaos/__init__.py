"""Sends work through real servers while things die, and checks that nothing is lost. See docs/delivery.md."""
