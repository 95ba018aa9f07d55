"""Answers drawn from a log: margins, causes of failure, pace, the journal."""
