"""A multifrontal L·D·Lᵀ solver for symmetric five-point stencils, real or complex.

General sparse solvers give no cheap way to stop at a Schur complement, or to use symmetry
without definiteness. This one does not pivot, so its callers check their residuals.
"""
