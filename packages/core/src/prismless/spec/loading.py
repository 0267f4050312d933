"""Specs from presets and TOML files, and back to TOML."""

import logging
import os
import tomllib
from importlib import resources
from pathlib import Path

import tomli_w

from prismless.errors import InputError
from prismless.spec.decoding import decode_text
from prismless.spec.schema import Spec, parse_spec
from prismless.spec.tables import inline_index_tables
from prismless.spec.tuner import inline_tuner_table

_log = logging.getLogger(__name__)

_PRESETS = resources.files("prismless.spec") / "presets"
_LARGEST_BYTES = 10_000_000  # room for long material tables; more is a data file named by mistake

SpecSource = str | os.PathLike[str] | Spec
"""A preset's name, a TOML path, or a spec."""


def preset_names() -> list[str]:
    """The names that `load_spec` knows."""
    return sorted(item.name.removesuffix(".toml") for item in _PRESETS.iterdir())


def preset_text(name: str) -> str:
    """A preset as commented TOML."""
    if name not in preset_names():
        raise InputError(f"There is no preset {name!r}. Choose from: {', '.join(preset_names())}.")
    return (_PRESETS / f"{name}.toml").read_text(encoding="utf-8")


def load_spec(source: SpecSource) -> Spec:
    """Load a preset by name, or a TOML file by path. A `Spec` is returned as it is.

    A string that names a preset means the preset; write `./paper` for a file of that name.
    """
    if isinstance(source, Spec):
        return source
    if isinstance(source, str) and source in preset_names():
        return parse_spec(tomllib.loads(preset_text(source)))
    path = Path(source)
    if not path.exists() or path.is_dir():
        raise InputError(
            f"{path} is neither a spec file nor a preset. "
            f"Name a TOML file, or one of: {', '.join(preset_names())}."
        )
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES + 1)
        if len(raw) > _LARGEST_BYTES:
            raise InputError("This is over 10 MB, far too large for a spec. Name the TOML file.")
        content = inline_index_tables(tomllib.loads(decode_text(raw)), path.parent)
        spec = parse_spec(inline_tuner_table(content, path.parent))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Compare that line with `prismless init`; "
            "numbers take a decimal point and no unit, and text takes straight quotes."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the file.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if spec.simulation.dimensions == 3 and "polarization" not in spec.simulation.model_fields_set:
        _log.warning(
            "%s does not set simulation.polarization, so the light is TM. Most chips use TE: set "
            'polarization = "TE", or "TM" to confirm.',
            path,
        )
    return spec


def format_spec(spec: Spec) -> str:
    """The spec as TOML, with every default filled in."""
    return tomli_w.dumps(spec.model_dump(exclude_none=True))
