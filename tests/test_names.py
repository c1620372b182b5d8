import ast
from collections import Counter
from pathlib import Path

import sdmmsa


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in Path(sdmmsa.__file__).parent.rglob("*.py"))
    classes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(each.name.lstrip("_") for each in classes)
    assert [name for name, count in counts.items() if count > 1] == []
