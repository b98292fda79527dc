"""Lattices, shapes and periodic meshes. The only part that knows gmsh."""
