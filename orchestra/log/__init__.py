"""The SQLite log: its format, its one writer and its readers. All SQL lives here."""
