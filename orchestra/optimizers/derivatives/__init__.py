"""Local methods that use derivatives, from the slides of "The LION Way"."""
