"""Methods whose points do not depend on any result: sweeps, and designs for sensitivity."""
