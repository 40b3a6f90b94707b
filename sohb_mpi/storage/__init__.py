"""File formats: what a run writes, and what it can start from."""
