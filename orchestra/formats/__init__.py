"""Text, numbers and tables, read in one way for outputs, imports and measured data.

It imports nothing else of ours.
"""
