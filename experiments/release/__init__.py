"""Today's code beside the first release, and what upgrading and editing a long log cost."""
