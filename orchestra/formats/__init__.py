"""Text, numbers and tables, read in one way for outputs and imports. It imports nothing else of ours."""
