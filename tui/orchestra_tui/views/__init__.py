"""The dashboard's views, one to a module."""
