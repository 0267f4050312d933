"""Readers for calibrations, readings and reference spectra, in the forms that labs save them."""
