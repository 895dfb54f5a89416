"""Public functions say what they return, and the works that docstrings cite can be looked up."""

import ast
import inspect
import re
from pathlib import Path

import bsbias

BIBLIOGRAPHY = Path(__file__).parents[1] / "docs" / "bibliography.md"
REFERENCES = re.compile(r"^References\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", re.M | re.S)
# The first author's surname and the year, at the start of a paragraph or after a semicolon.
WORK = re.compile(r"(?:\A|\n\n|; )((?:Le )?[^\W\d]+)[^();]*\((\d{4})\)")


def cited():
    for path in Path(bsbias.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                for section in REFERENCES.findall(ast.get_docstring(node) or ""):
                    works = WORK.findall(section)
                    assert works, f"References in {path.name} name no author and year"
                    yield from works


def test_every_work_in_a_references_section_is_in_the_bibliography():
    lines = re.findall(r"^- (.*)", BIBLIOGRAPHY.read_text("utf-8"), re.M)
    works = set(cited())
    assert {("Sriplung", "1993"), ("Godfrey", "1978"), ("Le Plastrier", "1986")} <= works
    assert works - {WORK.match(line).groups() for line in lines} == set()


def test_public_functions_say_what_they_return():
    public = [
        getattr(module, name) for module in (bsbias, bsbias.pricing) for name in module.__all__
    ]
    returning = [
        function
        for function in filter(inspect.isfunction, public)
        if inspect.signature(function).return_annotation not in (None, "None")
    ]
    assert len(returning) > 30
    assert [f.__name__ for f in returning if "\nReturns\n---" not in inspect.getdoc(f)] == []
