"""Errors, files, signals and other helpers that know no shape."""
