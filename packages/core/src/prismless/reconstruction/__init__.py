"""Estimators that turn sensor readings into spectra. They need a response matrix and no device."""
