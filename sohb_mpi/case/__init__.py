"""Cases: what to simulate, read from TOML and checked."""
