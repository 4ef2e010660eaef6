"""The time loop, and all that steers and watches it."""
