"""Equilibria, order and attitude fields: what the paper derives, apart from any solver."""
