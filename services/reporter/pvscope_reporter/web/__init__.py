"""The web console, whose pages are rendered on the server, and the report downloads."""
