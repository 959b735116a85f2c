"""What a table's header says: which rows it takes, and what each column holds. Nothing here needs pandas."""
