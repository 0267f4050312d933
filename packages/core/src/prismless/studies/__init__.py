"""The experiments behind `evaluate`. They return rows of numbers; `reporting` draws them."""
