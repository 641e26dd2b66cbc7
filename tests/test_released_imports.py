"""What 0.1.0 let users import from the modules at the top of the package."""

from importlib import import_module

import pytest

RELEASED = {
    "errors": "FallbackWarning InputError SolverError",
    "plot": """Floats Ints amount axis_names draw_map draw_progress headline in_blocks neighbours
        picture printable""",
    "result": """Problem Progress Result Status StopReason WarmStart as_html as_json as_text
        chosen_frame draw_map draw_progress write_result""",
    "sites": """Distances Floats InputError Ints MatrixDistances PointDistances ReadColumns Sites
        Source degrees_of_tsplib metric_named require_memory""",
}


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_still_import(module):
    assert set(RELEASED[module].split()) <= set(vars(import_module(f"farflung.{module}")))
