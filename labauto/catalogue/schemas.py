"""JSON Schemas (draft 7) of the bench file and the campaign file, with the plug-ins that are installed.

An editor completes keys by them, and marks a wrong key or unit. What depends on two keys is left to `labauto check`.
"""

import json
from collections import Counter
from typing import Any

from labauto import plugins
from labauto.bench.file import FILE_KEYS, RoleKeys
from labauto.campaign.step import KEYS, SetupKeys
from labauto.campaign.tables import ExtractionKeys, Settings
from labauto.docstrings import own_doc, summary

from .forms import Schema, table_schema
from .installed import load_all, tables_of

_DRAFT = "http://json-schema.org/draft-07/schema#"
_OWN_FILE = {"type": "string", "pattern": r"\.[pP][yY](:|$)"}


def bench_schema() -> Schema:
    by_role: dict[str, dict[str, Schema]] = {}
    for name, driver in load_all("driver").items():
        for tables, roles in tables_of(driver).items():
            for role in roles:
                by_role.setdefault(role, {})[name] = table_schema(RoleKeys, *tables)
    properties: dict[str, Schema] = {key: {"type": "string", "description": text} for key, text in FILE_KEYS.items()}
    for role in sorted(by_role):
        properties[role] = _chosen_by("driver", table_schema(RoleKeys), by_role[role], _OWN_FILE)
    own_role = _chosen_by("driver", table_schema(RoleKeys), {}, _OWN_FILE)
    schema = {"type": "object", "properties": properties, "additionalProperties": own_role}
    return _document("labauto bench file", schema)


def campaign_schema() -> Schema:
    sequences = load_all("sequence")
    schema = table_schema(Settings)
    properties = schema["properties"]
    for stage, keys in KEYS.items():
        properties[stage]["items"] = _step(keys, sequences)
    kinds = {}
    for name, options in load_all("extraction").items():
        kinds[name] = table_schema(ExtractionKeys, options) | {"description": summary(own_doc(options))}
    properties["extractions"]["items"] = _chosen_by("kind", table_schema(ExtractionKeys), kinds)
    properties["simulation"] |= table_schema(plugins.load("simulator", "wafer", "[simulation]").Options)
    return _document("labauto campaign file", schema)


def _step(keys: type[SetupKeys], sequences: dict[str, Any]) -> Schema:
    choices: dict[str, Schema] = {}
    for name, sequence in sequences.items():
        choices[name] = table_schema(keys, sequence.parameters) | {"description": summary(own_doc(sequence))}
        if sequence.reads_out:
            readouts = {other: each for other, each in sequences.items() if not each.reads_out}
            choices[name]["properties"]["readouts"]["items"] = _step(SetupKeys, readouts)
    # Any other name may be that of a file beside the campaign.
    return _chosen_by("sequence", table_schema(keys), choices, {"type": "string"})


def _chosen_by(key: str, common: Schema, choices: dict[str, Schema], other: Schema | None = None) -> Schema:
    """A table in which the value of `key` says which of the `choices` holds. `other` is what else that may be."""
    names: list[Schema] = [{"enum": list(choices)}] if choices else []
    if other:
        names.append(other)
    common["properties"][key] = {"description": common["properties"][key]["description"], "anyOf": names}
    if not choices:
        return common
    rules = []
    for name, choice in choices.items():
        rules.append({"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": choice})
    # Taplo checks by `if`, but looks for keys to offer only under `anyOf`. With the empty schema this refuses nothing.
    return common | {"allOf": rules, "anyOf": [{}, *choices.values()]}


def _document(title: str, schema: Schema) -> Schema:
    """The whole schema. Each table or quantity that it has more than once becomes a definition."""
    counts: Counter[str] = Counter()
    _count(schema, counts)
    definitions: dict[str, Schema] = {}
    numbers: dict[str, int] = {}

    def shared(part: Any) -> Any:
        if isinstance(part, list):
            return [shared(each) for each in part]
        if not isinstance(part, dict):
            return part
        text = json.dumps(part)
        if counts[text] < 2:
            return {key: shared(value) for key, value in part.items()}
        if text not in numbers:
            numbers[text] = len(numbers) + 1
            definitions[f"part{numbers[text]}"] = {key: shared(value) for key, value in part.items()}
        return {"$ref": f"#/definitions/part{numbers[text]}"}

    return {"$schema": _DRAFT, "title": title, **shared(schema), "definitions": definitions}


def _count(part: Any, counts: Counter[str]) -> None:
    if isinstance(part, list):
        for each in part:
            _count(each, counts)
    elif isinstance(part, dict):
        text = json.dumps(part)
        if isinstance(part.get("description"), str) or isinstance(part.get("pattern"), str):  # so it is a schema
            counts[text] += 1
        if counts[text] < 2:
            _count(list(part.values()), counts)
