"""The 3D model: a patterned slab between its cladding and its substrate, on a Yee grid."""
