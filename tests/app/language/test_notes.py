"""Every sentence that a run can store as a note has a translation."""

import ast
import re

from app.language.translator import Translator
from tests.contract.surface import ROOT

SOURCES = ("workers/loading/*.py", "workers/fitting/validation.py", "workers/studies/**/*.py")
FOR_THE_TERMINAL = ("summary.py", "placebo.py")


def sentences(path):
    """Yield the sentences in a file's strings, with a 7 for each value; not those of errors."""
    tree, skipped = ast.parse(path.read_text("utf-8")), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Raise | ast.Expr) and not ast.unparse(node).count("append("):
            is_note = isinstance(node, ast.Expr) and isinstance(node.value, ast.Yield)
            skipped.update(() if is_note else ast.walk(node))
        if node in skipped or not isinstance(node, ast.JoinedStr | ast.Constant):
            continue
        skipped.update(ast.walk(node))
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        text = "".join(str(p.value) if isinstance(p, ast.Constant) else "7" for p in parts)
        text = re.sub(r"^7(?=[A-Z][a-z])", "", text)  # a prefix, such as "Warning: "
        for sentence in re.split(r"(?<=\.) (?=[A-Z7`])", text.strip()):
            if re.fullmatch(r"[A-Z7].*[a-z]+ [a-z]+.*\.", sentence):
                yield sentence


def test_every_note_of_a_run_is_translated():
    say = Translator("de")
    files = [p for pattern in SOURCES for p in ROOT.glob(pattern) if p.name not in FOR_THE_TERMINAL]
    notes = {sentence for path in files for sentence in sentences(path)}
    assert len(notes) > 100
    english = re.compile(r"\b(the|is|are|of|no|not|and|with|from|for|by|has|deaths)\b", re.I)
    assert sorted(note for note in notes if english.search(say.stored(note))) == []
