"""Laws of motion, in UFL. Nothing here knows a scheme or PETSc."""
