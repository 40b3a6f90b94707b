"""The terms of the equation for an agent's attitude, and the way they make up one turn."""
