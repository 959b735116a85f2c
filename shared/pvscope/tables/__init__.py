"""Read tables of any content: `small` returns lines of text, and `large` returns Arrow columns.

Nothing is imported here, so that a light module such as `csv_export` does not load Arrow.
"""
