"""Earlier results from a table, JSON Lines or another log: all are checked before any is written."""
