"""The audit fails when it should. ``python tests/fuzzing --slips`` tries every slip."""

import pytest
from fuzzing.audit import Unsound
from fuzzing.runner import catch
from fuzzing.slips import IN_DRIVERS, IN_KERNELS, edited

SLIPS = IN_DRIVERS | IN_KERNELS


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("rows forget the settled sites", "bound"),
        ("a whole step is a little too long", "tree node"),
        ("dominance ignores the rows", "dominance"),
        ("a box loads as its heaviest point", "boxes"),
        ("tangents cut too deep", "model for HiGHS"),
    ],
)
def test_the_audit_names_the_step_that_slipped(name, step):
    seeds = iter(range(1000, 1500))
    while caught := catch(SLIPS[name], seeds):
        if isinstance(error := caught[1], Unsound) and error.step == step:
            return
    pytest.fail(f"no {step} was blamed")


@pytest.mark.parametrize("name", SLIPS)
def test_each_slip_still_fits_the_source(name):
    function, code = edited(SLIPS[name])
    assert code.co_qualname == function.__qualname__
