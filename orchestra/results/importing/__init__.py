"""Earlier results from CSV, JSON Lines or another log: read and checked in full before any is written."""
