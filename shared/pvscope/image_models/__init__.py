"""The life cycle of image models: validation, registry, rollout, drift and training. See docs/models.md."""
