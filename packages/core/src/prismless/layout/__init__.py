"""Between pixels and polygons: outlines, GDS files, design rules, and patterns from elsewhere."""
