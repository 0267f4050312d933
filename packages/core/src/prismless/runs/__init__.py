"""Run folders, and the dense response that they store."""
