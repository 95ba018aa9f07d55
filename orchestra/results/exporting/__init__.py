"""The evaluations as a flat table, and as CSV or JSON Lines."""
