"""Refractive indices: bulk materials, and slabs reduced to two dimensions."""
