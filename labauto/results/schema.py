"""The tables as they are now. Users' SQL goes to the views, which the migrations define; these tables may change.

SQLite turns NaN into NULL, so NULL in a column of numbers means NaN: not measured, or no valid reading.
"""

from sqlalchemy import (
    Boolean,
    Column,
    DateTime,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    TableClause,
    UniqueConstraint,
    column,
    false,
)

from .columns import JSON, Double, Text

VERSION = "0003"
"""The latest migration."""

IMPORT = "import"
"""The sequence of every imported run."""
GATE_AND_DRAIN = ("vgs", "vds", "igs", "ids", "vgs_smu", "vds_smu", "vgs_set", "vds_set")
BULK_NUMBERS = ("vbs", "ibs", "vbs_set")
POINT_NUMBERS = (*GATE_AND_DRAIN, *BULK_NUMBERS)

metadata = MetaData()

campaign = Table(
    "campaign",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("uuid", Text, nullable=False, unique=True),
    Column("name", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("started", DateTime, nullable=False),
    Column("software", Text, nullable=False),
    Column("finished", DateTime),
    Column("entered", Double, nullable=False, index=True),  # which is the later, also after a merge; see Logbook
    Column("station", Text, nullable=False),  # the computer that started it
    Column("mode", JSON, nullable=False),  # how it was started, so that it can be resumed
    Column("plan", JSON, nullable=False),  # what must not change before then
    Column("cables", JSON),  # the resistances in force after its set-up
    Column("files", JSON, nullable=False),  # the text of each file that defined it, by path
    Column("claimed", Boolean, nullable=False, server_default=false()),  # whether it was the last to lock its file
    Column("activity", JSON),  # what it last said of itself; see status.py
)

device = Table(
    "device",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("lot", Text, nullable=False),
    Column("wafer", Text, nullable=False),
    Column("die_x", Integer, nullable=False),
    Column("die_y", Integer, nullable=False),
    Column("name", Text, nullable=False),
    Column("simulated", Boolean, nullable=False),
    Column("fingers", Integer),
    Column("unit_width", Double),
    Column("gate_length", Double),
    Column("bin", Text),
    Column("kind", Text, nullable=False, server_default="fet"),  # a DeviceKind
    Column("width", Double),  # of all fingers together; it may be known where they are not
    Column("area", Double),
    UniqueConstraint("lot", "wafer", "die_x", "die_y", "name", "simulated", name="device_identity"),
)

run = Table(
    "run",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("uuid", Text, nullable=False, unique=True),
    Column("campaign_id", ForeignKey("campaign.id"), nullable=False, index=True),
    Column("device_id", ForeignKey("device.id"), index=True),  # NULL for the set-up and the checks of the bench
    Column("step", Integer),  # its place in the campaign file, from 1
    Column("stage", Text),  # the list of the campaign file that holds its step: steps, setup or checks
    Column("temperature", Double, nullable=False),  # as it was asked for; each point has it as it was read
    Column("stress", Boolean, nullable=False),
    Column("verdict", Text),  # the bin with which it spared the device the rest of the campaign
    Column("limits", JSON),  # each limit that cut it short, in words
    Column("sequence", Text, nullable=False),
    Column("parameters", JSON, nullable=False),
    Column("instruments", JSON, nullable=False),
    Column("status", Text, nullable=False),
    Column("started", DateTime, nullable=False),
    Column("finished", DateTime),
    Column("error", Text),
    Column("label", Text),  # its step's, such as "before"
    Column("plots", JSON),  # each `Plot` that its sequence declared
    Column("excluded", Boolean, nullable=False, server_default=false()),  # it follows from the table `change`
)

point = Table(
    "point",
    metadata,
    Column("run_id", ForeignKey("run.id"), primary_key=True),
    Column("n", Integer, primary_key=True),
    Column("time", Double, nullable=False),
    *(Column(name, Double) for name in GATE_AND_DRAIN),
    Column("temperature", Double),
    Column("flags", Text, nullable=False),
    Column("structure", Text),
    *(Column(name, Double) for name in BULK_NUMBERS),
)

point_value = Table(
    "point_value",
    metadata,
    Column("run_id", Integer, primary_key=True),
    Column("n", Integer, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("value", Double),
    ForeignKeyConstraint(["run_id", "n"], ["point.run_id", "point.n"]),
)

point_text = Table(
    "point_text",
    metadata,
    Column("run_id", Integer, primary_key=True),
    Column("n", Integer, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("text", Text, nullable=False),
    ForeignKeyConstraint(["run_id", "n"], ["point.run_id", "point.n"]),
)

axis = Table(
    "axis",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("data", LargeBinary, nullable=False),  # little-endian float64
)

calibration = Table(
    "calibration",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("run_id", ForeignKey("run.id"), nullable=False),  # the first that used it
    Column("method", Text, nullable=False),
    Column("axis_id", ForeignKey("axis.id"), nullable=False),
    Column("data", LargeBinary, nullable=False),  # little-endian complex128, shaped (12, frequency)
)

trace = Table(
    "trace",
    metadata,
    Column("run_id", Integer, primary_key=True),
    Column("n", Integer, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("calibration_id", ForeignKey("calibration.id")),
    Column("axis_id", ForeignKey("axis.id"), nullable=False),
    Column("data", LargeBinary, nullable=False),  # "s": little-endian complex128, (frequency, 2, 2); others: .npy
    ForeignKeyConstraint(["run_id", "n"], ["point.run_id", "point.n"]),
)

extraction = Table(
    "extraction",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("uuid", Text, nullable=False, unique=True),
    Column("entered", Double, nullable=False, index=True),
    Column("device_id", ForeignKey("device.id")),  # NULL for the bench, or for a family of devices
    Column("kind", Text, nullable=False),
    Column("method", Text),
    Column("temperature", Double),
    Column("campaign_id", ForeignKey("campaign.id")),  # if it was done as a campaign went
    Column("step", Integer),  # for a sequence's own results, which another step of that campaign does not replace
    Column("model", JSON),  # as in a model file
    Column("options", JSON, nullable=False),
    Column("time", DateTime, nullable=False),
    Column("software", Text, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("error", Text),
    Column("excluded", Boolean, nullable=False, server_default=false()),  # whether it rests on an excluded run
    Index("ix_extraction_device_kind", "device_id", "kind"),
)

extraction_run = Table(
    "extraction_run",
    metadata,
    Column("extraction_id", ForeignKey("extraction.id"), primary_key=True),
    Column("run_id", ForeignKey("run.id"), primary_key=True),
)

result = Table(
    "result",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("extraction_id", ForeignKey("extraction.id"), nullable=False, index=True),
    Column("run_id", ForeignKey("run.id"), nullable=False),
    Column("n", Integer),  # the point that it holds at; NULL for a result of the whole device
    Column("frequency", Double),
    Column("name", Text, nullable=False),
    Column("value", Double),
    Column("unit", Text, nullable=False),
    Column("uncertainty", Double),
)

event = Table(
    "event",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("campaign_id", ForeignKey("campaign.id"), nullable=False),
    Column("time", DateTime, nullable=False),
    Column("text", Text, nullable=False),
)

change = Table(
    "change",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("uuid", Text, nullable=False, unique=True),
    Column("entered", Double, nullable=False),
    Column("time", DateTime, nullable=False),
    Column("author", Text, nullable=False),
    Column("device_id", ForeignKey("device.id"), index=True),  # it is of one of these three
    Column("run_id", ForeignKey("run.id"), index=True),
    Column("campaign_id", ForeignKey("campaign.id"), index=True),
    Column("what", Text, nullable=False),  # rename, note, tag, attribute, operator or exclusion
    Column("name", Text, nullable=False),
    Column("value", Text),  # NULL takes back an earlier change
    Column("number", Double),  # the value, if it is a number
    Column("previous", Text),
    Column("holds", Boolean, nullable=False),  # whether no later change replaces it
)

simulated_wafer = Table(
    "simulated_wafer",
    metadata,
    Column("lot", Text, primary_key=True),
    Column("wafer", Text, primary_key=True),
    Column("state", JSON, nullable=False),
)


def _view(name: str, columns: str) -> TableClause:
    return TableClause(name, *map(column, columns.split()))


# What the code needs of the two views that hold a rule, so that each rule is written once.
points = _view("points", "run_id n channel_temperature calibration_id")
results = _view("results", "device_id run_id n frequency kind method name value unit uncertainty extraction_id")
