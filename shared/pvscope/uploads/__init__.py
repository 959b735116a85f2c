"""The sender's side of an upload: which files count, of what kind, in which pairs, and in what parts."""
