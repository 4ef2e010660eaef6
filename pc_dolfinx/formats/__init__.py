"""One reader a format. Each turns a path into a `Raw` mesh, or raises InputError."""
