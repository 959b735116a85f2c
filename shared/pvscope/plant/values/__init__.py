"""Single keys and values of a plant file, whatever its form."""
