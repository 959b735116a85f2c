"""Readers for the formats in which people write a plant file. Start with `plant_file`."""
