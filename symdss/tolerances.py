"""The tolerances that more than one module compares with, each with its reason.

All are relative. A threshold that belongs to one algorithm stands beside it, with its derivation.
"""

import sys

#: The spacing of doubles at one.
EPSILON = sys.float_info.epsilon

#: The error of a few operations. Times the order, it bounds that of a Cholesky factorisation.
ROUNDING = 4 * EPSILON

#: A sum this small beside its terms is zero. It allows for some thousands of rounded operations.
CANCELLATION = 1e-12

#: Two numbers that the data should make equal may differ by this much, as may a row from the span
#: of others. Files and modelling libraries lose a few digits more than arithmetic does.
DATA_NOISE = 1e-10

#: How well a computed eigenbasis or a given unitary matrix must hold: the square root of EPSILON,
#: since invariant subspaces lose digits in proportion to the reciprocal of their spectral gap.
ORTHOGONALITY = 1e-8

#: A unit vector this near the span of others is not clearly independent of them. Its square is
#: what a factorisation of the Gram matrix can still tell from zero.
RANK = 1e-6

#: The default tolerance of the check. Interior-point solvers reach about 1e-8, and a lift may
#: lose two digits.
TOLERANCE = 1e-6
