"""The readers of every file that a run can start from."""
