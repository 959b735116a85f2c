"""The reporter's tables, migrations and queries. All its SQL is here, for SQLite and PostgreSQL alike."""
