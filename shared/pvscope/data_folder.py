"""Names within the folder of the embedded runtime, which a backup has too."""

OBJECTS_FOLDER = "objects"
JOURNAL = "pending"
"""In the object store: the events that have no result yet."""
