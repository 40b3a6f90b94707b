"""Sweeps: one case run over lists of values and seeds, ending in one table and one figure.

A *point* is one combination of the values, and has a *run* for each seed. A *chain* is a list of
runs, each of which starts from the last state of the one before. Without continuation, a chain is
a single run. Chains are independent, so they are what ranks and jobs share out.

Start with `preparing`, which makes and checks the points. Then read `running` and `table`.
`calling` is the way in from Python.
"""
