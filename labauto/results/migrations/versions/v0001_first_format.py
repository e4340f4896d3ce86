"""The first format of the results database."""

from alembic import op
from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    DateTime,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Integer,
    LargeBinary,
    Text,
    UniqueConstraint,
)

revision = "0001"
down_revision = None

_JSON = JSON().with_variant(Text, "postgresql")

_RTH = """
    SELECT x.value FROM extraction e JOIN result x ON x.extraction_id = e.id
    WHERE e.device_id = r.device_id AND e.kind = 'thermal' AND x.name = 'Rth' AND {}
    ORDER BY e.entered DESC, e.id DESC, x.id LIMIT 1"""

_VIEWS = {
    "devices": """
        SELECT id, lot, wafer, die_x, die_y, name, fingers, unit_width, gate_length, bin, simulated FROM device""",
    "runs": """
        SELECT r.id, c.name AS campaign, r.device_id, r.sequence, r.status, c.simulated, r.started, r.finished,
               r.error, r.uuid, r.campaign_id, r.step, r.parameters, r.instruments, c.software, r.stage,
               r.temperature, r.stress, r.verdict, r.limits, c.station
        FROM run r JOIN campaign c ON c.id = r.campaign_id""",
    "points": f"""
        SELECT p.run_id, p.n, p.time, p.vgs, p.vds, p.igs, p.ids, p.temperature, p.flags, c.simulated,
               p.vgs_smu, p.vds_smu, p.vgs_set, p.vds_set, p.structure,
               (SELECT t.calibration_id FROM trace t WHERE t.run_id = p.run_id AND t.n = p.n AND t.name = 's')
                   AS calibration_id,
               CASE WHEN p.structure IS NULL AND NOT EXISTS (
                   SELECT 1 FROM point_value v WHERE v.run_id = p.run_id AND v.n = p.n AND v.name = 'pulse_width')
               THEN p.temperature + p.vds * p.ids * COALESCE(
                   ({_RTH.format("e.temperature = r.temperature")}), ({_RTH.format("TRUE")}))
               END AS channel_temperature
        FROM point p JOIN run r ON r.id = p.run_id JOIN campaign c ON c.id = r.campaign_id""",
    "point_values": "SELECT run_id, n, name, value FROM point_value",
    # Without its OR, PostgreSQL expects one row of this view, and plans a join that takes quadratic time.
    "results": """
        SELECT e.device_id, d.lot, d.wafer, d.die_x, d.die_y, x.run_id, p.vgs, p.vds,
               r.temperature,
               x.frequency, e.method, x.name, x.value, x.unit, x.uncertainty, c.simulated,
               d.name AS device, x.n, p.vgs_set, p.vds_set, p.ids, e.kind, x.extraction_id
        FROM result x JOIN extraction e ON e.id = x.extraction_id JOIN run r ON r.id = x.run_id
             JOIN campaign c ON c.id = r.campaign_id LEFT JOIN device d ON d.id = e.device_id
             LEFT JOIN point p ON p.run_id = x.run_id AND p.n = x.n
        WHERE e.device_id IS NULL OR NOT EXISTS (
            SELECT 1 FROM extraction l
            WHERE l.device_id = e.device_id AND l.kind = e.kind AND l.temperature = e.temperature AND l.error IS NULL
                  AND (l.entered, l.id) > (e.entered, e.id)
                  AND NOT COALESCE(l.campaign_id = e.campaign_id AND l.step <> e.step, FALSE))""",
    "calibrations": "SELECT id, run_id, method FROM calibration",
    "events": """
        SELECT e.id, c.name AS campaign, e.campaign_id, e.time, e.text, c.simulated
        FROM event e JOIN campaign c ON c.id = e.campaign_id""",
    "extraction_runs": "SELECT extraction_id, run_id FROM extraction_run",
}


def upgrade() -> None:
    op.create_table(
        "campaign",
        Column("id", Integer, primary_key=True),
        Column("uuid", Text, nullable=False, unique=True),
        Column("name", Text, nullable=False),
        Column("simulated", Boolean, nullable=False),
        Column("started", DateTime, nullable=False),
        Column("software", Text, nullable=False),
        Column("finished", DateTime),
        Column("entered", Double, nullable=False),
        Column("station", Text, nullable=False),
        Column("mode", _JSON, nullable=False),
        Column("plan", _JSON, nullable=False),
        Column("cables", _JSON),
        Column("files", _JSON, nullable=False),
    )
    op.create_table(
        "device",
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
        UniqueConstraint("lot", "wafer", "die_x", "die_y", "name", "simulated", name="device_identity"),
    )
    op.create_table(
        "run",
        Column("id", Integer, primary_key=True),
        Column("uuid", Text, nullable=False, unique=True),
        Column("campaign_id", Integer, ForeignKey("campaign.id"), nullable=False),
        Column("device_id", Integer, ForeignKey("device.id")),
        Column("step", Integer),
        Column("stage", Text),
        Column("temperature", Double, nullable=False),
        Column("stress", Boolean, nullable=False),
        Column("verdict", Text),
        Column("limits", _JSON),
        Column("sequence", Text, nullable=False),
        Column("parameters", _JSON, nullable=False),
        Column("instruments", _JSON, nullable=False),
        Column("status", Text, nullable=False),
        Column("started", DateTime, nullable=False),
        Column("finished", DateTime),
        Column("error", Text),
    )
    op.create_table(
        "point",
        Column("run_id", Integer, ForeignKey("run.id"), primary_key=True),
        Column("n", Integer, primary_key=True),
        Column("time", Double, nullable=False),
        *(Column(name, Double) for name in ("vgs", "vds", "igs", "ids", "vgs_smu", "vds_smu", "vgs_set", "vds_set")),
        Column("temperature", Double),
        Column("flags", Text, nullable=False),
        Column("structure", Text),
    )
    op.create_table(
        "point_value",
        Column("run_id", Integer, primary_key=True),
        Column("n", Integer, primary_key=True),
        Column("name", Text, primary_key=True),
        Column("value", Double),
        ForeignKeyConstraint(["run_id", "n"], ["point.run_id", "point.n"]),
    )
    op.create_table(
        "axis",
        Column("id", Integer, primary_key=True),
        Column("digest", Text, nullable=False, unique=True),
        Column("data", LargeBinary, nullable=False),
    )
    op.create_table(
        "calibration",
        Column("id", Integer, primary_key=True),
        Column("digest", Text, nullable=False, unique=True),
        Column("run_id", Integer, ForeignKey("run.id"), nullable=False),
        Column("method", Text, nullable=False),
        Column("axis_id", Integer, ForeignKey("axis.id"), nullable=False),
        Column("data", LargeBinary, nullable=False),
    )
    op.create_table(
        "trace",
        Column("run_id", Integer, primary_key=True),
        Column("n", Integer, primary_key=True),
        Column("name", Text, primary_key=True),
        Column("calibration_id", Integer, ForeignKey("calibration.id")),
        Column("axis_id", Integer, ForeignKey("axis.id"), nullable=False),
        Column("data", LargeBinary, nullable=False),
        ForeignKeyConstraint(["run_id", "n"], ["point.run_id", "point.n"]),
    )
    op.create_table(
        "extraction",
        Column("id", Integer, primary_key=True),
        Column("uuid", Text, nullable=False, unique=True),
        Column("entered", Double, nullable=False),
        Column("device_id", Integer, ForeignKey("device.id")),
        Column("kind", Text, nullable=False),
        Column("method", Text),
        Column("temperature", Double),
        Column("campaign_id", Integer, ForeignKey("campaign.id")),
        Column("step", Integer),
        Column("model", _JSON),
        Column("options", _JSON, nullable=False),
        Column("time", DateTime, nullable=False),
        Column("software", Text, nullable=False),
        Column("warnings", _JSON, nullable=False),
        Column("error", Text),
    )
    op.create_table(
        "extraction_run",
        Column("extraction_id", Integer, ForeignKey("extraction.id"), primary_key=True),
        Column("run_id", Integer, ForeignKey("run.id"), primary_key=True),
    )
    op.create_table(
        "result",
        Column("id", Integer, primary_key=True),
        Column("extraction_id", Integer, ForeignKey("extraction.id"), nullable=False),
        Column("run_id", Integer, ForeignKey("run.id"), nullable=False),
        Column("n", Integer),
        Column("frequency", Double),
        Column("name", Text, nullable=False),
        Column("value", Double),
        Column("unit", Text, nullable=False),
        Column("uncertainty", Double),
    )
    op.create_table(
        "event",
        Column("id", Integer, primary_key=True),
        Column("campaign_id", Integer, ForeignKey("campaign.id"), nullable=False),
        Column("time", DateTime, nullable=False),
        Column("text", Text, nullable=False),
    )
    op.create_table(
        "simulated_wafer",
        Column("lot", Text, primary_key=True),
        Column("wafer", Text, primary_key=True),
        Column("state", _JSON, nullable=False),
    )
    op.create_index("ix_campaign_entered", "campaign", ["entered"])
    op.create_index("ix_extraction_entered", "extraction", ["entered"])
    op.create_index("ix_run_campaign_id", "run", ["campaign_id"])
    op.create_index("ix_run_device_id", "run", ["device_id"])
    op.create_index("ix_extraction_device_kind", "extraction", ["device_id", "kind"])
    op.create_index("ix_result_extraction_id", "result", ["extraction_id"])
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
    if op.get_bind().dialect.name == "postgresql":  # so that `simulated = 0` means what it does in SQLite
        for name, sign in (("is_number", "="), ("is_not_number", "<>")):
            body = f"IMMUTABLE LANGUAGE sql AS 'SELECT CAST($1 AS integer) {sign} $2'"
            op.execute(f"CREATE OR REPLACE FUNCTION {name}(boolean, integer) RETURNS boolean {body}")
            op.execute(f"CREATE OPERATOR {sign} (LEFTARG = boolean, RIGHTARG = integer, FUNCTION = {name})")
