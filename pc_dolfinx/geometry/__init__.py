"""Curves and surfaces as arrays. Nothing here knows DOLFINx or MPI."""
