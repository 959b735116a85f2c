"""Find a table's header rows and work out what each column holds. Nothing here imports pandas."""
