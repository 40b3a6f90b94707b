"""Scaling studies: one case timed on several rank counts.

Strong scaling keeps the case as it is, and weak scaling enlarges it in step with the ranks.
"""
