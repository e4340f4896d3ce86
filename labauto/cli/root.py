"""The group of all commands, whose help lists them by what they are for."""

from typing import Any

from .installed import InstalledGroup

SECTIONS = {
    "Start": ("demo", "init", "sequences", "drivers", "schema"),
    "Measure": ("check", "selftest", "run", "timing", "status", "resume", "safe", "sim"),
    "Look at results": ("report", "view", "results", "statistics", "yield", "devices", "runs", "points", "query"),
    "Make models, and exchange files": ("extract", "predict", "import", "export"),
    "Keep the database": ("annotate", "rename", "exclude", "changes", "provenance", "merge", "backup"),
}
_OTHERS = "From other packages"


class RootGroup(InstalledGroup):
    def sections(self) -> dict[str, list[str]]:
        """The names of all commands, under their headings."""
        names = self.list_commands(None)
        sections = {heading: [name for name in listed if name in names] for heading, listed in SECTIONS.items()}
        others = [name for name in names if not any(name in listed for listed in SECTIONS.values())]
        if others:
            sections[_OTHERS] = others
        return sections

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.list_commands(ctx)))  # so that the texts of all sections line up
        for heading, names in self.sections().items():
            commands = {name: self.get_command(ctx, name) for name in names}
            rows = [(name.ljust(width), each.get_short_help_str(limit=200)) for name, each in commands.items()]
            with formatter.section(heading):
                formatter.write_dl(rows)
