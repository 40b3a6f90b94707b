"""Ranks, the messages between them, and how a box or a grid is divided among them.

This is the only package that imports mpi4py or petsc4py, and one process needs neither. Start at
`communicator.Communicator`, which `world.connect` gives.
"""
