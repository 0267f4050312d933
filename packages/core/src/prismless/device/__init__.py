"""What all solvers share: geometry, grid, permittivity, guided modes and sensors."""
