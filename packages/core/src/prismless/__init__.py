"""Design on-chip computational spectrometers and recover spectra from them."""
