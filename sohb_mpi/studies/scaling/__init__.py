"""Scaling studies: one case timed on several rank counts."""
