"""Flows, energies and the weak form, in UFL."""
