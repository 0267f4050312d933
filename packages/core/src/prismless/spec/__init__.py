"""The validated description of a device and of how to design it."""

from prismless.spec.loading import SpecSource, format_spec, load_spec, preset_names, preset_text
from prismless.spec.schema import Spec

__all__ = ["Spec", "SpecSource", "format_spec", "load_spec", "preset_names", "preset_text"]
