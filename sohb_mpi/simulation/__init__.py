"""One run, from its checks to its last frame. It knows solvers only through their protocol.

Start at `simulation.Simulation`. It calls `preflight`, which refuses what cannot run and asks
`resuming` about a stored run, and then `loop.Loop`, which steps the solver and writes its output.
"""
