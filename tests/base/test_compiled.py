import os
import subprocess
import sys

import numpy as np
import pytest

from ekfpod.base.compiled import kernel
from ekfpod.base.row_sums import add_rows, padded

CALLEE = "from ekfpod.base.compiled import helper\n@helper\ndef inner(x):\n    return x + {}\n"
CALLER = """
import numpy as np
from callee import inner
from ekfpod.base.compiled import kernel

@kernel
def outer(size):
    return np.full(size, inner(1))
"""
SCRIPT = """
import sys
from caller import outer
try:
    outer(-1)
except ValueError:
    print(outer(2).sum(), "numba" in sys.modules)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def in_a_new_process(added, then="", first="", **more):
        (tmp_path / "callee.py").write_text(CALLEE.format(added))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | more
        command = [sys.executable, "-B", "-c", first + SCRIPT + then]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return in_a_new_process


def test_numba_is_loaded_only_for_a_changed_callee_or_a_damaged_file(run, tmp_path):
    assert [run(1), run(1), run(20)] == ["4 True", "4 False", "42 True"]
    (stored,) = tmp_path.glob("cache/*/*")
    stored.write_bytes(stored.read_bytes()[:-1] + b"?")
    assert [run(20), run(20)] == ["42 True", "42 False"]


def test_a_program_can_use_numba_itself_afterwards(run):
    run(1)
    own = "import numba, numpy; print(numba.njit(lambda: numpy.ones(3))().sum(), outer(3).sum())"
    assert run(1, own).split() == ["4", "False", "3.0", "6"]


HITS = """
from ekfpod.base import compiled
import caller
print(sum(compiled.load(caller.outer.__wrapped__, (2,)).stats.cache_hits.values()))
"""
BROKEN = "from ekfpod.base import machine_code as m; m.{}\n"


@pytest.mark.parametrize(
    "cause",
    [
        {"EKFPOD_KERNELS": "numba"},
        {"first": BROKEN.format("_NEWEST = 0, 1")},
        {"first": BROKEN.format("_extension = None")},
    ],
    ids=["asked", "another numba", "a failure"],
)
def test_numbas_own_cache_serves_where_the_linker_cannot(run, tmp_path, cause):
    assert [run(1, HITS, **cause).split() for _ in range(2)] == [
        ["4", "True", hits] for hits in "01"
    ]
    if "first" not in cause:
        assert run(20, **cause) == "42 True"
    (folder,) = tmp_path.glob("cache/*/*")
    assert folder.stat().st_mode & 0o777 == 0o700


def test_code_that_others_could_have_written_is_not_loaded(run, tmp_path):
    sociable = "import os; os.umask(0o002)\n"
    assert [run(1, first=sociable), run(1)] == ["4 True", "4 False"]
    (stored,) = tmp_path.glob("cache/*/*")
    stored.chmod(0o664)
    assert [run(1), run(1)] == ["4 True", "4 False"]
    stored.parent.chmod(0o775)
    assert run(1) == "4 True"


@kernel
def corner(pair):
    return pair[0][0, 1] + pair[1]


def test_each_layout_and_type_of_argument_gets_its_own_code():
    table = np.arange(12.0).reshape(3, 4)
    for array in (table, table.T, table[:, ::2], table.astype(np.int32)):
        assert [corner((array, 2)), corner((array, 0.5))] == [array[0, 1] + 2, array[0, 1] + 0.5]
    with pytest.raises(TypeError, match="no list"):
        corner([table, 2])


@kernel
def summed_rows(matrix, weights, span):
    rows, out = padded(*matrix.shape), padded(1, matrix.shape[1])
    rows[:, : matrix.shape[1]] = matrix
    out[0, :] = 1.0
    add_rows(out[0], -2.0, weights, rows, span[0], span[1], span[2], span[3])
    return rows, out[0]


def test_the_vector_code_for_row_sums_does_what_its_python_body_says():
    random = np.random.default_rng(0)
    for _ in range(200):
        count, width = random.integers(1, 90, 2)
        matrix, weights = random.normal(size=(count, width)), random.normal(size=(count, 3))[:, 1]
        span = (*np.sort(random.integers(0, count + 1, 2)), *np.sort(random.integers(0, width, 2)))
        span = (*span[:3], span[3] + 1)
        rows, compiled = summed_rows(matrix, weights, span)
        add_rows(plain := np.ones(rows.shape[1]), -2.0, weights, rows, *span)
        np.testing.assert_allclose(compiled, plain, atol=1e-12)
