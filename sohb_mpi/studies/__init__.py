"""Work that takes many runs: sweeps, scaling studies and the validation."""
