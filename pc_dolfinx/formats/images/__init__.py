"""Images, from files and arrays to a `Shape`."""
