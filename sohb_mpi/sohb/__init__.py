"""The continuum model: finite volumes for the density ρ and the mean attitude Λ."""
