"""The design loop: recipes of stages, each an optimiser on a cost."""
