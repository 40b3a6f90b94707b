"""The mean-field equation for f(x, A, t): spectral in A, and by finite differences in x."""
