"""Well-known methods to compare against."""
