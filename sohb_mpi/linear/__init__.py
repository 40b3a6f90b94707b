"""Linear stability: a case's steady states, and how small waves on them grow and travel."""
