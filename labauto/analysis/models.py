"""Models as they are kept and exported. Each call finds the model's format among the installed kinds."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby, islice
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from sqlalchemy import select

from labauto.circuits.geometry import Geometry
from labauto.errors import InputError
from labauto.formats.documents import parse_json
from labauto.formats.text import put_heading, read_text, require_replaceable
from labauto.results import schema
from labauto.results.database import Database, Row, rows
from labauto.results.storage import Location
from labauto.selection import Selection

from .extraction import Extraction
from .kinds import installed_kinds
from .model_format import ModelFormat, heading_of, no_model
from .sources import read_each, read_one

FilePath = str | PathLike[str]
Kind = type[Extraction[Any]]


def save_model(model: object, path: FilePath) -> Path:
    """Write a model file, which `load_model` and `labauto export` read.

    Example: `save_model(model, "model.json")`, with what an `extract_…` function returned.
    """
    model_format, kept = format_of(model)
    return model_format.write(kept, Path(path))


def load_model(path: FilePath) -> Any:
    """Read the model that `save_model`, `--save` or `labauto export model` wrote.

    Example: `load_model("model.json").at(vgs=-1.5, vds=5)`
    """
    document = parse_json(read_text(Path(path)), str(path))
    name = document.get("format") if isinstance(document, Mapping) else None
    for kind in installed_kinds():
        if kind.model_format and kind.model_format.name == name:
            return kind.model_format.from_document(document, str(path))
    raise no_model(path)


def export_spice(
    model: object, path: FilePath, *, name: str = "fet", thermal_pin: bool = False, **where: Any
) -> list[str]:
    """Write a SPICE subcircuit whose pins are gate, drain and source, and return the warnings.

    A linear model takes a `geometry` and a bias, as `FetModel.at` does. A nonlinear one takes only a `geometry`,
    and may have a fourth pin for a package's heat: the `thermal_pin`.

    Example: `export_spice(model, "fet.cir", vgs=-1.5, vds=5)`
    """
    model_format, kept = format_of(model)
    where |= _thermal_pin(model_format, thermal_pin)
    return _export(kept, path, "*", partial(model_format.export_spice, name=name, **_given(where)))


def export_verilog_a(
    model: object,
    path: FilePath,
    *,
    name: str = "fet",
    geometry: Geometry | str | None = None,
    thermal_pin: bool = False,
) -> list[str]:
    """Write a nonlinear model as a Verilog-A module whose pins are gate, drain and source, and return the warnings.

    With `thermal_pin` it has a fourth pin, for a package's heat.

    Example: `export_verilog_a(model, "fet.va", geometry="8x075")`
    """
    model_format, kept = format_of(model)
    where = _given({"geometry": geometry}) | _thermal_pin(model_format, thermal_pin)
    return _export(kept, path, "//", partial(model_format.export_verilog_a, name=name, **where))


def export_touchstone(model: object, path: FilePath, *, frequency: ArrayLike | None = None, **where: Any) -> list[str]:
    """Write S-parameters at one bias, by default over the band of the fit, and return the warnings.

    Example: `export_touchstone(model, "fet.s2p", vgs=-1.5, vds=5)`
    """
    model_format, kept = format_of(model)
    return _export(
        kept, path, "!", partial(model_format.export_touchstone, **_given({"frequency": frequency, **where}))
    )


def export_mdif(
    model: object,
    path: FilePath,
    *,
    frequency: ArrayLike | None = None,
    vgs: Sequence[float] = (),
    vds: Sequence[float] = (),
    geometry: Geometry | str | None = None,
    ids: Sequence[float] = (),
    jd: Sequence[float] = (),
    temperature: float | None = None,
    corner: str | None = None,
) -> list[str]:
    """Write S-parameters at every `vgs` for every `vds`, or else at the measured biases, and return the warnings.

    A linear model also takes drain currents `ids` or their densities `jd` in place of `vgs`, and a `temperature` and
    a `corner` as `FetModel.at` does.

    Example: `export_mdif(model, "fet.mdif", vgs=[-1.5, -1], vds=[3, 5])`
    """
    model_format, kept = format_of(model)
    of_linear = _given({"ids": list(ids) or None, "jd": list(jd) or None, "temperature": temperature, "corner": corner})
    require_linear(model_format, of_linear)
    where = {"frequency": frequency, "geometry": geometry, "vgs": list(vgs) or None, "vds": list(vds) or None}
    where |= of_linear
    return _export(kept, path, "!", partial(model_format.export_mdif, **_given(where)))


def require_linear(model_format: ModelFormat[Any], options: Mapping[str, Any]) -> None:
    """Refuse options that only a linear model has, rather than pass over them."""
    if options and model_format.nature != "linear":
        raise InputError(f"only a linear model is exported by {' or '.join(options)}; leave that out")


def _thermal_pin(model_format: ModelFormat[Any], is_wanted: bool) -> dict[str, Any]:
    if not is_wanted:
        return {}
    if model_format.nature != "nonlinear":
        raise InputError("only a large-signal model heats itself, and so can have a thermal pin; leave that out")
    return {"thermal_pin": True}


def _export(model: object, path: FilePath, comment: str, write: Callable[[Any, Path], list[str]]) -> list[str]:
    """Whatever a kind's export does, it overwrites no file of the user's, and says that its data are simulated."""
    path = Path(path)
    require_replaceable(path)
    warnings = write(model, path)
    put_heading(path, comment, heading_of(model, warnings))
    return warnings


def format_of(model: object) -> tuple[ModelFormat[Any], Any]:
    """The format of a model that was extracted or loaded, and the part of it which that format keeps."""
    for kind in installed_kinds():
        if kind.model_format is None:
            continue
        if isinstance(model, kind.model_format.model_type):
            return kind.model_format, model
        if isinstance(model, _extracted_types(kind)):
            return kind.model_format, kind.kept_model(model)
    raise InputError(f"a {type(model).__name__} cannot be saved or exported: no installed kind has a format for it")


def kinds_with(nature: str, of_family: bool = False) -> list[Kind]:
    """The installed kinds whose models are of this `ModelFormat.nature`, in the order of the report."""
    kinds = [kind for kind in installed_kinds() if kind.model_format and kind.model_format.nature == nature]
    kinds = [kind for kind in kinds if kind.takes_family == of_family]
    return sorted(kinds, key=lambda kind: kind.view.place)


def stored_model(db: Location, selection: Selection, kinds: Sequence[Kind]) -> Any:
    """The latest model that any of these kinds has stored of the selected device, or of its die's family."""
    database = Database(db)
    formats = {kind.kind: kind.model_format for kind in kinds if kind.model_format}
    if not formats:
        raise InputError("this kind of extraction has no model to export; `--json` prints its results")
    device_ids, columns = _selected(db, selection, kinds[0])
    extraction = schema.extraction.c
    runs = select(schema.run.c.id).where(schema.run.c.device_id.in_(device_ids))
    theirs = select(schema.extraction_run.c.extraction_id).where(schema.extraction_run.c.run_id.in_(runs))
    wanted = select(schema.extraction).filter_by(error=None, excluded=False, **columns)
    wanted = wanted.where(extraction.kind.in_(formats), extraction.id.in_(theirs))
    found = rows(database, wanted.order_by(extraction.entered.desc()))
    if kinds[0].takes_family:
        found = _of_those_dies(database, found, device_ids)
    for row in found:
        model_format = formats[row["kind"]]
        if row["model"] and row["model"].get("format") == model_format.name:
            return model_format.from_document(_with_runs(database, row), str(database.path))
    raise InputError(f"{database.path} holds no such model; add it with `labauto extract {kinds[0].kind} DB --store`")


def _selected(db: Location, selection: Selection, kind: Kind) -> tuple[list[int], dict[str, float]]:
    """The ids of the devices, and the temperature unless the kind's model covers them all."""
    if kind.takes_family:
        devices = [(data.device["id"], data.temperature) for data in read_each(db, selection) if data.device]
        temperature = {}
        if devices and selection.temperature is not None:
            temperature = {"temperature": devices[0][1]}
        return [device_id for device_id, _ in devices], temperature
    if kind.across_temperatures:
        by_device = groupby(read_each(db, selection), lambda data: data.device)
        found = [device for device, _ in islice(by_device, 2) if device]
        if len(found) == 1:
            return [found[0]["id"]], {}
    data = read_one(db, selection)  # which also says why a selection is not of one device
    assert data.device is not None
    return [data.device["id"]], {"temperature": data.temperature}


def _of_those_dies(database: Database, extractions: list[Row], device_ids: list[int]) -> list[Row]:
    """Put first the models of a family that suit a selection: for one die its own, and for several those of a lot."""
    device = schema.device.c
    place = select(device.lot, device.wafer, device.die_x, device.die_y).distinct()

    def dies(ids: Any) -> set[tuple[Any, ...]]:
        return {tuple(row.values()) for row in rows(database, place.where(device.id.in_(ids)))}

    own = []
    of_a_lot = []
    single_dies: set[tuple[Any, ...]] = set()
    for row in extractions:
        behind = dies(select(schema.run.c.device_id).join(schema.extraction_run).filter_by(extraction_id=row["id"]))
        if len(behind) > 1:
            of_a_lot.append(row)
        else:
            own.append(row)
            single_dies |= behind
    if len(dies(device_ids)) == 1:
        return own + of_a_lot
    if len(single_dies) > 1 and not of_a_lot:
        x, y = min(single_dies)[2:]
        raise InputError(f"{database.path}: {len(single_dies)} dies match; choose one, as in --die={x},{y}")
    return of_a_lot + own


def _with_runs(database: Database, extraction: Row) -> dict[str, Any]:
    """A stored model's document, with when and from which runs it was made."""
    uuids = select(schema.run.c.uuid).join(schema.extraction_run).filter_by(extraction_id=extraction["id"])
    about = {
        "time": extraction["time"].isoformat(timespec="seconds") + "+00:00",
        "run_uuids": [row["uuid"] for row in rows(database, uuids.order_by(schema.run.c.id))],
    }
    document = extraction["model"]
    return {**document, "provenance": {**document.get("provenance", {}), **about}}


def _extracted_types(kind: Kind) -> tuple[type, ...]:
    """The `X` of `class Kind(Extraction[X])`."""
    found: list[object] = []
    for base in kind.__mro__:
        found += getattr(base, "__pydantic_generic_metadata__", {}).get("args", ())
    return tuple(each for each in found if isinstance(each, type) and each is not Any)


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
