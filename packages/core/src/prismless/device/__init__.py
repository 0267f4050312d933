"""One description of the device, for all solvers.

Its ports, geometry, grid and permittivity serve both models: `plane` in 2D, and `slab` in 3D.
"""
