"""Access control: who is calling, what they may do, and how much. See docs/access.md."""
