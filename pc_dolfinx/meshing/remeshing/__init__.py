"""New meshes for the same shape, whole or patch by patch."""
