"""The individual-based model: agents with a position and an attitude each."""
