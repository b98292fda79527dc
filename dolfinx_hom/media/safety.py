"""The safety factors in the error estimate of a frequency.

Each turns something that was measured into an error that is claimed. None can be proved, so
`make benchmark ONLY=estimates` compares the claims with true errors. Run it after changing one.
"""

# From one level to the next.

# In 3D one more degree cuts the error at least threefold, so a level has this share of its change.
NEXT_DEGREE_IN_3D = 0.5
# At a singular edge it falls so slowly that this multiple of the change can be left.
SINGULAR_EDGE = 1.4
# Locked elements can be this many times further from the limit than from each other.
LOCKING = 20.0
# At the strongest corners, low degrees lie this much further from the limit than their rate says.
STRONG_CORNER = 2.0

# From a residual to the error of an eigenvalue.

# The residual's size in the preconditioner's norm is that error, up to this factor.
RESIDUAL = 2.0
# One cycle of multigrid underestimates the norm, so it needs this factor instead.
RESIDUAL_BY_MULTIGRID = 8.0
# On a finer level the residual has short waves only, which need this share of those factors.
RESIDUAL_ON_FINER_LEVEL = 0.6

# From the few wavevectors at which an error was measured, to all others.

MESH_ELSEWHERE = 1.6
BASIS_ELSEWHERE = 1.5
SYMMETRY_ELSEWHERE = 1.5
# The last check is made where the basis was least trained, so it needs less.
LAST_CHECK_ELSEWHERE = 1.3

# From the error of a frequency to that of its gradient, the group velocity.

# Over the zone's radius, a mesh's error changes by this multiple of itself at the most.
MESH_VARIATION = 2.0
# A basis's error vanishes where it was trained, so it changes faster.
BASIS_VARIATION = 4.0
