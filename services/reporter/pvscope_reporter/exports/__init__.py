"""Reports and maps. `files` lists every file that a user can ask for, and is the place to start reading."""
