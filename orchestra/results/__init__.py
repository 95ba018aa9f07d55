"""What a log says, for people and programs: summaries, export and the report."""
