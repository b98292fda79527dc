"""The reduced basis, which gives the bands at many wavevectors from a few full solves.

Start at `reduced_solver`. A `ReducedBasis` holds a hundred or so fields, and a `ReducedModel` the
small matrices between them. `basis_training` adds fields until the bands are right, and
`compression` then drops those that they do not need.
"""
