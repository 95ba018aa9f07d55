"""What Orchestra itself costs, each measure beside its baseline in one run."""
