"""The reference for Python: each public name, with its signature and its docstring."""

import ast
import inspect
import pkgutil
import re
import runpy
import sys
import textwrap
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel

import labauto
from labauto import plugins
from labauto.bench import roles
from labauto.catalogue.forms import meaning
from labauto.docstrings import attribute_doc, own_doc, variable_docs

_SURFACE = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "surface.py"))
_WIDTH = 100


def public_names():
    """For each section of the page: each name as its heading has it, with the module that it is imported from."""
    for_extending = {}
    for module, names in _SURFACE["IN_THE_MANUAL"].items():
        for name in names.split():
            for_extending[f"labauto.{module}.{name}"] = f"labauto.{module}"
    for_drivers = {}
    for found in pkgutil.iter_modules(roles.__path__, f"{roles.__name__}."):
        for name, thing in vars(import_module(found.name)).items():
            if name[0] != "_" and inspect.isclass(thing) and thing.__module__ == found.name:
                for_drivers[f"{found.name}.{name}"] = found.name
    return {
        "From labauto itself": dict.fromkeys(sorted(labauto.__all__, key=str.lower), "labauto"),
        "For drivers, twins, sequences and tests of your own": for_extending,
        "What the driver of each role must do": for_drivers,
    }


def python_page():
    yield "# Python reference"
    yield (
        "These names keep working in later releases. Those of the first section are imported as in "
        "`from labauto import Database`, and each other one from the module in its heading. Numbers are in SI units, "
        "unless their text says otherwise. [Python](../extending/python.md) has worked examples."
    )
    for section, names in public_names().items():
        yield f"## {section}"
        for heading, module in names.items():
            name = heading.rpartition(".")[2]
            thing = getattr(import_module(module), name)
            yield f"### {heading}"
            if inspect.isclass(thing):
                yield from _class(name, thing)
            elif inspect.isfunction(inspect.unwrap(thing)):
                yield from (_signature(name, thing), _markdown(own_doc(thing)))
                kind = name.removeprefix("extract_").replace("_", "-")
                if kind in plugins.installed("extraction"):
                    command = f"[command](commands.md#labauto-extract-{kind})"
                    yield f"The keywords are its [options](extractions.md#{kind}), and the flags of its {command}."
            else:
                yield _markdown(_variable_doc(name))


def _class(name, thing):
    is_made_by_user = not (name in _SURFACE["MADE_BY_LABAUTO"] or getattr(thing, "_is_protocol", False))
    if issubclass(thing, BaseException):
        yield f"A kind of {' and of '.join(f'`{parent.__name__}`' for parent in thing.__bases__)}."
    elif is_made_by_user and not issubclass(thing, BaseModel) and inspect.isfunction(thing.__init__):
        yield _signature(name, thing.__init__)
    if not own_doc(thing).startswith(f"{name}("):  # Python makes up such a one for a dataclass
        yield _markdown(own_doc(thing))
    attributes = []
    methods = []
    for member in _members(thing):
        found = inspect.getattr_static(thing, member, None)
        function = getattr(found, "__func__", found)
        if inspect.isfunction(function):
            methods += [f"#### {name}.{member}", _signature(member, function)]
            methods.append(_markdown(inspect.getdoc(getattr(thing, member)) or ""))
            continue
        text = attribute_doc(thing, member)
        if issubclass(thing, BaseModel) and member in thing.model_fields:
            text = meaning(thing, member)
        elif hasattr(found, "fget") or hasattr(found, "func"):
            text = own_doc(found)
        attributes.append(f"- `{member}`{': ' if text else ''}{' '.join(text.split())}")
    yield "\n".join(attributes)
    yield from methods


def _members(thing):
    """Those that labauto's own classes give it, in the order of the source."""
    names = []
    for parent in thing.__mro__:
        if parent.__module__.startswith("labauto."):
            described = [key.rpartition(".") for key in variable_docs(parent.__module__)]
            names += [*inspect.get_annotations(parent), *vars(parent)]
            names += [name for owner, _, name in described if owner == parent.__qualname__]
    hidden = dir(BaseModel) if issubclass(thing, BaseModel) else ()
    return [name for name in dict.fromkeys(names) if name[0] != "_" and name not in hidden]


def _signature(name, function):
    """As the source has it, since a type such as `Volts` has lost its name once Python has read it."""
    if hasattr(function, "__signature__") or inspect.unwrap(function).__code__.co_filename.startswith(
        "<"
    ):  # made by a program
        parameters = inspect.signature(function).parameters.values()
        parts = [_parameter(each) for each in parameters if each.kind is not each.KEYWORD_ONLY]
        keywords = [_parameter(each) for each in parameters if each.kind is each.KEYWORD_ONLY]
        if keywords:
            parts += ["*", *keywords]
        text = f"{name}({', '.join(parts)})"
    else:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
        text = f"{name}({ast.unparse(definition.args)})"
        if definition.returns and definition.name != "__init__":
            text += f" -> {ast.unparse(definition.returns)}"
    text = re.sub(r"\((self|cls)\b(, /)?(, )?", "(", text, count=1)
    lines = textwrap.wrap(re.sub(r"(?<!,) ", "\0", text), _WIDTH, subsequent_indent="    ", break_long_words=False)
    return "```text\n" + "\n".join(lines).replace("\0", " ") + "\n```"


def _parameter(parameter):
    if parameter.default is parameter.empty:
        return parameter.name
    if parameter.default is None or type(parameter.default) in (bool, int, float, str):
        return f"{parameter.name}={parameter.default!r}"
    return f"{parameter.name}=..."


def _variable_doc(name):
    """That of a type such as `Volts`, which does not know its own module."""
    modules = sorted(module for module in sys.modules if module.startswith("labauto."))
    thing = getattr(labauto, name)
    homes = [module for module in modules if vars(sys.modules[module]).get(name) is thing]
    return next((variable_docs(module)[name] for module in homes if name in variable_docs(module)), "")


def _markdown(doc):
    """A docstring is Markdown as it stands, but for its sections, which become lists."""

    def as_list(section):
        entries = re.sub(r"(?m)^    (\*{0,2}\w+):", r"- `\1`:", section[2])
        return f"{section[1]}:\n\n{entries}"

    return re.sub(r"(?m)^(Args|Raises|Attributes):\n((?: +.*\n?)+)", as_list, doc)
