"""Surface energy densities γ(n), in UFL."""
