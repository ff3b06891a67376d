"""Every call that a release accepted is still accepted, with the same defaults.

``released_signatures.txt`` was printed by the releases themselves. Only ever add lines.
"""

import inspect
import pkgutil
from pathlib import Path

import pytest
from mapie import conformity_scores

LINES = Path(__file__).with_name("released_signatures.txt").read_text().splitlines()


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [(p.name, p.kind, p.default) for p in found]


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.partition("(")[0])
def test_a_released_name_keeps_its_signature(line):
    name, _, arguments = line.partition("(")
    current = pkgutil.resolve_name(f"mapie_maxrank.{name}")
    if not arguments:
        assert isinstance(current, property)
        return
    released = eval(f"lambda {arguments[:-1]}: None", dict(vars(conformity_scores)))
    then, now = parameters(released), parameters(current)
    assert now[: len(then)] == then
    assert all(
        default is not inspect.Parameter.empty for *_, default in now[len(then) :]
    )
