"""The FDFD backends."""
