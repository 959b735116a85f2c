"""Finds the module that a photo shows: from the photos table, a serial in its path, or its folders."""
