"""The former name of `prismless.machine`."""

from prismless.machine import available_bytes as available_bytes
from prismless.machine import require_memory as require_memory
