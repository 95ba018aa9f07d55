"""Root finding: the methods behind `[objective] solve`."""
