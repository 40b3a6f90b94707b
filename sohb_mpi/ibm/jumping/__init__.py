"""Jumps: at the rate ν, an agent redraws its attitude from the von Mises law about its target."""
