"""Calling a Python function: inline, on threads, or in worker processes."""
