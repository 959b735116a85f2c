"""report.pdf, for the plant's owner.

Python chooses the words, and hands typst a list of blocks as JSON. report.typ only lays them out, so no
name or comment is ever read as markup.
"""
