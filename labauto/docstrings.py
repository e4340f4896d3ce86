"""Reading the texts that the code has about itself, for messages, listings and the reference."""

import ast
import inspect
import re
import sys
from functools import cache
from itertools import pairwise

_ARGS = re.compile(r"(?m)^Args:\n((?: +.*\n?)+)")
_ARGUMENT = re.compile(r"(?m)^    (\w+)(?: \(.*?\))?: *(.*(?:\n     +.*)*)")


def own_doc(thing: object) -> str:
    """The docstring of a class, a function or a module. One that a class only inherits does not count."""
    return inspect.cleandoc(getattr(thing, "__doc__", None) or "")


def summary(doc: str) -> str:
    """The first paragraph, on one line."""
    return " ".join(doc.partition("\n\n")[0].split())


def first_sentence(doc: str) -> str:
    return re.split(r"(?<=\.) ", summary(doc), maxsplit=1)[0]


def arguments(doc: str) -> dict[str, str]:
    """What the section `Args:` of a docstring says of each parameter."""
    section = _ARGS.search(doc)
    if section is None:
        return {}
    return {name: " ".join(text.split()) for name, text in _ARGUMENT.findall(section[1])}


def without_arguments(doc: str) -> str:
    return _ARGS.sub("", doc).strip()


def attribute_doc(owner: type, name: str) -> str:
    """The text below an attribute of a class, or of the nearest parent that has one."""
    for parent in owner.__mro__:
        text = variable_docs(parent.__module__).get(f"{parent.__qualname__}.{name}")
        if text:
            return text
    return ""


@cache
def variable_docs(module: str) -> dict[str, str]:
    """The text below each variable of a module and of its classes, by names such as `Ramp.settle`.

    Python does not keep these texts, so they are read from the source. Without a source there are none.
    """
    try:
        source = inspect.getsource(sys.modules[module])
    except (KeyError, OSError, TypeError):
        return {}
    return _texts_in(ast.parse(source).body, "")


def _texts_in(body: list[ast.stmt], prefix: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    for statement in body:
        if isinstance(statement, ast.ClassDef):
            texts |= _texts_in(statement.body, f"{prefix}{statement.name}.")
        elif isinstance(statement, ast.FunctionDef) and statement.name == "__init__":
            texts |= _texts_in(statement.body, prefix)
    for statement, below in pairwise(body):
        if not (isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)):
            continue
        if isinstance(statement, ast.AnnAssign):
            name = ast.unparse(statement.target)
        elif isinstance(statement, ast.Assign):
            name = ast.unparse(statement.targets[0])
        else:
            continue
        texts[prefix + name.removeprefix("self.")] = inspect.cleandoc(str(below.value.value))
    return texts
