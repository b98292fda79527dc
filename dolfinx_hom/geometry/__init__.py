"""Lattices, shapes and periodic meshes. The only room that knows gmsh."""
