"""Measured trajectories, from their raw rows to frames of agents. It opens no file."""
