"""Turning a point into outputs."""
