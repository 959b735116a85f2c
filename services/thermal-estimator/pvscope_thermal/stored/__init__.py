"""Each site's rows, counts and models in the object store."""
