"""The fault campaign: kills at random moments, checked against the simulators' own trace."""
