"""The Bloch operator of Maxwell's equations, on edge elements.

Start at `maxwell`. A *node* here is one degree of freedom: a moment of the tangential field on an
edge, on a face or in a cell. In 2D the component along z has Lagrange nodes beside those.
"""
