"""The benchmarks' measured LEDs and lamps, and their devices."""

import runpy

from support import ROOT

_MODULE = runpy.run_path(str(ROOT / "benchmarks" / "real_light.py"))
VISIBLE_NM = _MODULE["VISIBLE_NM"]
leds, lamps = _MODULE["leds"], _MODULE["lamps"]
bandpasses, broad_filters = _MODULE["bandpasses"], _MODULE["broad_filters"]
shape_error, tuned_ring = _MODULE["shape_error"], _MODULE["tuned_ring"]
