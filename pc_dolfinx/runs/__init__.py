"""Whole runs, their cases and their folders."""
