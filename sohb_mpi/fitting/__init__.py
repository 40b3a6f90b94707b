"""Estimating the parameters of a case from tracks or from a run. `estimation` has the steps."""
