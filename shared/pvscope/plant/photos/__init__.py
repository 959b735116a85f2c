"""Which module a photo shows: by the photos table, by a serial in its name, or by its folders."""
