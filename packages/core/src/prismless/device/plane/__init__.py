"""The 2D model: a scalar field in the plane, with its guided modes and its screen."""
