"""Sums over neighbours by way of a mesh, at a cost that does not grow with the neighbours.

Agents deposit their numbers on the nearest nodes, a stencil spreads them over the radius, and the
agents gather the result. `sums.py` has the whole pass.
"""
