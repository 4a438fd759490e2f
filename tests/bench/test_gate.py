import pytest

from bench.gate.instructions import read_dump
from bench.verdict import report

DUMP = """\
desc: Trigger: Client Request: relink
summary: 7777
ob=/usr/lib/libpython3.so
fn=caller
0 5000
cob=/src/pytrack/_core/relink.so
cfn=swap
calls=1 0
0 123
ob=/src/pytrack/_core/relink.so
fn=swap
0 100
cob=/usr/lib/libm.so.6
cfn=exp
calls=2 12
* 20
+1 3
ob=/usr/lib/libm.so.6
fn=exp
12 20
totals: 5123
"""


def test_a_dump_counts_the_core_and_its_mathematics_once():
    assert read_dump(DUMP) == ("relink", 123)


@pytest.mark.parametrize(
    ("after", "passes"),
    [
        ({"a": 105, "b": 50}, True),
        ({"a": 120, "b": 50}, False),
        ({"a": 100}, False),
        ({"a": 100, "b": 0}, False),
        ({"a": 100, "b": 100, "c": 1}, False),
    ],
)
def test_a_slowdown_or_a_step_that_was_not_measured_fails(after, passes):
    assert report("work", {"a": 100, "b": 100}, after, 0.1) is passes
