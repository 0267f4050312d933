"""The Meep backend."""
