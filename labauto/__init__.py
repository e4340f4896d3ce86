"""On-wafer transistor characterisation, from probe-down to a model.

The names here are the public Python interface. They load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.blocks import Note as Note
    from .analysis.blocks import Section as Section
    from .analysis.blocks import Table as Table
    from .analysis.exporting import export_data as export_data
    from .analysis.extraction import Extraction as Extraction
    from .analysis.extraction import Model as Model
    from .analysis.importing import import_files as import_files
    from .analysis.kit_part import KitPart as KitPart
    from .analysis.lot import extract_each as extract_each
    from .analysis.lot import store_each as store_each
    from .analysis.model_format import ModelFormat as ModelFormat
    from .analysis.models import export_mdif as export_mdif
    from .analysis.models import export_spice as export_spice
    from .analysis.models import export_touchstone as export_touchstone
    from .analysis.models import export_verilog_a as export_verilog_a
    from .analysis.models import load_model as load_model
    from .analysis.models import save_model as save_model
    from .analysis.result_export import export_results as export_results
    from .analysis.sources import DeviceData as DeviceData
    from .analysis.view import View as View
    from .bench.bias.device_bias import DeviceBias as DeviceBias
    from .bench.bias.guard import Bias as Bias
    from .bench.bias.servo import OutOfReachError as OutOfReachError
    from .bench.kinds import Levels as Levels
    from .bench.outputs.output import Output as Output
    from .bench.power.guard import RfDrive as RfDrive
    from .bench.probes import Probes as Probes
    from .bench.recording.replay import ReplayError as ReplayError
    from .bench.role import Role as Role
    from .bench.vna import Vna as Vna
    from .campaign.live import LiveSession as LiveSession
    from .campaign.run import Run as Run
    from .campaign.runner import resume_campaign as resume_campaign
    from .campaign.runner import run_campaign as run_campaign
    from .campaign.safe import make_safe as make_safe
    from .campaign.sequence import sequence as sequence
    from .campaign.station import Station as Station
    from .contracts.check import check_campaign as check_campaign
    from .contracts.trial import check_contract as check_contract
    from .errors import ConvergenceError as ConvergenceError
    from .errors import DatabaseError as DatabaseError
    from .errors import DeadDeviceError as DeadDeviceError
    from .errors import DriftError as DriftError
    from .errors import ExtractionError as ExtractionError
    from .errors import InputError as InputError
    from .errors import InstrumentError as InstrumentError
    from .errors import LabautoError as LabautoError
    from .errors import LimitError as LimitError
    from .errors import TakenOverError as TakenOverError
    from .errors import UnsafeBenchError as UnsafeBenchError
    from .errors import ValidityWarning as ValidityWarning
    from .errors import WiringError as WiringError
    from .extractions.bipolar.extraction import extract_bipolar as extract_bipolar
    from .extractions.compact.extraction import extract_compact as extract_compact
    from .extractions.cv.extraction import extract_cv as extract_cv
    from .extractions.dc.extraction import extract_dc as extract_dc
    from .extractions.diode.extraction import extract_diode as extract_diode
    from .extractions.drift.extraction import extract_drift as extract_drift
    from .extractions.kit.export import export_kit as export_kit
    from .extractions.large_signal.extraction import extract_large_signal as extract_large_signal
    from .extractions.noise.extraction import extract_noise as extract_noise
    from .extractions.noise.parameters import extract_noise_parameters as extract_noise_parameters
    from .extractions.noise.y_factor import extract_y_factor as extract_y_factor
    from .extractions.power.extraction import extract_power as extract_power
    from .extractions.power.extraction import predict_power as predict_power
    from .extractions.scaling.extraction import extract_scaling as extract_scaling
    from .extractions.small_signal.extraction import extract_small_signal as extract_small_signal
    from .extractions.thermal.extraction import extract_thermal as extract_thermal
    from .extractions.thermal.family import extract_thermal_geometry as extract_thermal_geometry
    from .extractions.tlm.extraction import extract_tlm as extract_tlm
    from .formats.tables.declared import TableColumn as TableColumn
    from .readings import Point as Point
    from .readings import Series as Series
    from .readings import Trace as Trace
    from .report.page import write_report as write_report
    from .results.database import Database as Database
    from .results.housekeeping import annotate as annotate
    from .results.housekeeping import exclude_runs as exclude_runs
    from .results.housekeeping import rename as rename
    from .results.logbook import Findings as Findings
    from .results.logbook import Result as Result
    from .results.merge import back_up as back_up
    from .results.merge import merge_databases as merge_databases
    from .selftest.run import run_selftest as run_selftest
    from .templates import write_template as write_template
    from .units import Amperes as Amperes
    from .units import CurrentDensity as CurrentDensity
    from .units import DensitySweep as DensitySweep
    from .units import Hertz as Hertz
    from .units import Seconds as Seconds
    from .units import Sweep as Sweep
    from .units import Volts as Volts

_PUBLIC = {
    "extractions.dc.extraction": "extract_dc",
    "extractions.bipolar.extraction": "extract_bipolar",
    "extractions.compact.extraction": "extract_compact",
    "extractions.cv.extraction": "extract_cv",
    "extractions.diode.extraction": "extract_diode",
    "extractions.drift.extraction": "extract_drift",
    "extractions.tlm.extraction": "extract_tlm",
    "analysis.exporting": "export_data",
    "analysis.extraction": "Extraction Model",
    "analysis.importing": "import_files",
    "analysis.lot": "extract_each store_each",
    "extractions.kit.export": "export_kit",
    "analysis.kit_part": "KitPart",
    "extractions.power.extraction": "extract_power predict_power",
    "extractions.large_signal.extraction": "extract_large_signal",
    "analysis.models": "export_mdif export_spice export_touchstone export_verilog_a load_model save_model",
    "analysis.blocks": "Note Section Table",
    "analysis.model_format": "ModelFormat",
    "analysis.view": "View",
    "extractions.noise.extraction": "extract_noise",
    "extractions.noise.parameters": "extract_noise_parameters",
    "extractions.scaling.extraction": "extract_scaling",
    "extractions.small_signal.extraction": "extract_small_signal",
    "analysis.sources": "DeviceData",
    "extractions.thermal.extraction": "extract_thermal",
    "extractions.thermal.family": "extract_thermal_geometry",
    "extractions.noise.y_factor": "extract_y_factor",
    "bench.bias.device_bias": "DeviceBias",
    "bench.kinds": "Levels",
    "campaign.live": "LiveSession",
    "bench.bias.guard": "Bias",
    "bench.outputs.output": "Output",
    "bench.role": "Role",
    "bench.power.guard": "RfDrive",
    "bench.probes": "Probes",
    "bench.recording.replay": "ReplayError",
    "bench.bias.servo": "OutOfReachError",
    "bench.vna": "Vna",
    "analysis.result_export": "export_results",
    "campaign.run": "Run",
    "campaign.runner": "resume_campaign run_campaign",
    "campaign.safe": "make_safe",
    "campaign.sequence": "sequence",
    "campaign.station": "Station",
    "contracts.check": "check_campaign",
    "contracts.trial": "check_contract",
    "errors": "ConvergenceError DatabaseError DeadDeviceError DriftError ExtractionError InputError InstrumentError "
    "LabautoError LimitError TakenOverError UnsafeBenchError ValidityWarning WiringError",
    "formats.tables.declared": "TableColumn",
    "readings": "Point Series Trace",
    "report.page": "write_report",
    "results.database": "Database",
    "results.housekeeping": "annotate exclude_runs rename",
    "results.logbook": "Findings Result",
    "results.merge": "back_up merge_databases",
    "selftest.run": "run_selftest",
    "templates": "write_template",
    "units": "Amperes CurrentDensity DensitySweep Hertz Seconds Sweep Volts",
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names.split()}

if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module(".plugins", __name__).software().removeprefix("labauto ")
        if name not in _MODULES:
            raise AttributeError(f"module 'labauto' has no attribute '{name}'")
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
