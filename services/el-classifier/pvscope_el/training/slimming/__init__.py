"""Distils the wide cell and region models into the slim ones that are shipped."""
