"""What the reviews tell of the image models, and what they give to train on. See docs/models.md."""
