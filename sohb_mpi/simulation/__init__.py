"""One run, from its checks to its last frame. It knows solvers only through their protocol.

A script sees `simulation.Simulation`, behind which stands a `life.Life`. That calls `preflight`,
which refuses what cannot run and asks `resuming` about a stored run, and then `loop.Loop`, which
steps the solver and writes its output.
"""
