"""The searches that `auto` chooses among."""
