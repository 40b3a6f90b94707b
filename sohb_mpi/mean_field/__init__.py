"""What the two solvers on a grid share of the model: convolutions, and the steering field."""
