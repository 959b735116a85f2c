"""The forms in which people write a plant file: YAML, and tables."""
