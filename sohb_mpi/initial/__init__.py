"""Initial states, as agents or as cells, so that every solver starts from the same flock."""
