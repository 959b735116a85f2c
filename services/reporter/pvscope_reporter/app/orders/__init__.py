"""Order data: who ordered an inspection, and how it was made."""
