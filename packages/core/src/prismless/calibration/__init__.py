"""Make a calibration from a swept source, or correct one with a few known spectra.

`steps` applies darks and gains to any measurement, and `drift` gives F at another temperature.
"""
