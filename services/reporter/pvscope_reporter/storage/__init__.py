"""The reporter's tables, migrations and queries. All of its SQL is here, the same for SQLite and PostgreSQL."""
