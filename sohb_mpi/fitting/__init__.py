"""Estimating the parameters of a case from tracks or from a stored run. `estimation` has the steps."""
