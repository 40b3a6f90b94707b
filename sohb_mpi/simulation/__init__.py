"""The one time loop, for every solver."""
