"""Image models after their training: checked, rolled out, and watched. See docs/models.md."""
