"""A second assignment to a constant silently replaces the first, and no linter says so."""

import ast
from collections import Counter
from pathlib import Path

import farflung


def test_no_module_defines_a_constant_twice():
    for path in Path(farflung.__file__).parent.rglob("*.py"):
        names = Counter(
            node.id
            for statement in ast.parse(path.read_bytes()).body
            if isinstance(statement, ast.Assign | ast.AnnAssign)
            for node in ast.walk(statement)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id.isupper()
        )
        assert max(names.values(), default=1) == 1, f"{path.name}: {names.most_common(1)}"
