"""Read tables as loggers, portals and spreadsheets write them, whatever they hold.

`small` returns a table as lines of text, and `large` as Arrow columns. Nothing is imported here, so that a
light module such as `csv_export` does not load the readers' libraries.
"""
