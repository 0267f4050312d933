"""Figures, and the report that gathers them. matplotlib is loaded only when one is drawn."""
