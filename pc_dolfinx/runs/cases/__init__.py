"""A run as plain values: on the command line, in case.toml and in a checkpoint."""
