"""The compile cache, across processes: it is used while nothing changes, and never once something has."""

import json
import subprocess
import sys

SHARED = """
from typing import NamedTuple
import numpy as np
from ota_gym.compiling import equation, kernel

FACTOR, OFFSET, TABLE, UNUSED = 2.0, 10.0, np.array([1.0, 2.0]), 0

class Costs(NamedTuple):
    ota: float
    ttt: float

@kernel
def double(x):
    return FACTOR * x

@equation
def shift(x, by=5.0):
    return x + by + 0.25
"""
USER = """
import json, sys
import shared
from shared import OFFSET, TABLE, Costs, double, shift
from ota_gym.compiling import kernel

@kernel
def through_a_kernel(x):
    return double(x)

@kernel
def through_an_equation(x):
    return shift(x)

@kernel
def by_name(x):
    return x + OFFSET

@kernel
def by_attribute(x):
    return x + shared.OFFSET

@kernel
def from_an_array(x):
    return x * TABLE[1]

@kernel
def first_cost(costs):
    return costs.ota

exec(sys.argv[1])
kernels = [through_a_kernel, through_an_equation, by_name, by_attribute, from_an_array]
values = [each(1.0) for each in kernels] + [first_cost(Costs(ota=3.0, ttt=4.0))]
print(json.dumps([values, sum(sum(each.stats.cache_hits.values()) for each in [*kernels, first_cost])]))
"""
FIRST = [2.0, 6.25, 11.0, 11.0, 2.0, 3.0]


def test_an_edit_to_anything_that_a_kernel_reads_compiles_it_again(tmp_path):
    def run(edits=(), first="pass"):
        source = SHARED
        for old, new in edits:
            assert old in source
            source = source.replace(old, new)
        (tmp_path / "shared.py").write_text(source)
        return json.loads(subprocess.check_output([sys.executable, "-B", "user.py", first], cwd=tmp_path))

    (tmp_path / "user.py").write_text(USER)
    assert run() == [FIRST, 0]
    swapped = ("    ota: float\n    ttt: float", "    ttt: float\n    ota: float")
    edits = [("2.0, 10.0", "3.0, 20.0"), ("[1.0, 2.0]", "[1.0, 7.0]"), ("0.25", "0.5"), swapped]
    assert run(edits) == [[3.0, 6.5, 21.0, 21.0, 7.0, 3.0], 0]
    # A constant that a program changes as it runs must not be left in the cache for the next one.
    assert run([("by=5.0", "by=6.0")], first="shared.FACTOR = 9.0") == [[9.0, 7.25, *FIRST[2:]], 4]
    assert run([("), 0", "), 1")]) == [FIRST, 6]
