"""Editing a campaign that has a log: what has changed, and what the earlier results are worth now."""
