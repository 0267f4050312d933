"""The cache of compiled kernels."""

import numba
import pytest

from prismless.backend import kernel_compiler


def doubled(value):
    return 2 * value


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])  # the index, and the code
def test_a_truncated_cache_file_is_compiled_again(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiled = kernel_compiler(numba.njit)
    assert compiled(doubled)(1) == 2
    (path,) = tmp_path.rglob(f"*{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])

    assert compiled(doubled)(2) == 4
    mended = compiled(doubled)
    assert mended(3) == 6
    assert mended.stats.cache_hits.total() == 1
