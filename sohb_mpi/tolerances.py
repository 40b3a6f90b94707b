"""Tolerances on input that several layers apply."""

QUATERNION_ROUNDING = 2e-3  # how far from 1 a length may be: three decimals are enough
