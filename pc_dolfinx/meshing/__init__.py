"""Making and changing meshes: gmsh, remeshing, surgery and Wulff shapes."""
