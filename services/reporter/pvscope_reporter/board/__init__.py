"""The ledger, kept ready in the database, so that a page costs the same for a plant of any size.

A change leaves a mark. The keeper works the marks off in three steps: it merges an inspection's thermal
frames, writes the rows that a capture bears on, and adds up the totals.
"""
