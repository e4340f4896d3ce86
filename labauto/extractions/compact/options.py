"""The options of the fit of a compact model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from labauto.analysis.options import Flag, Options

MODEL_FILES = (".va", ".vams", ".osdi")


def _names(typed: list[str]) -> list[str]:
    """Names that were typed with commas between them, or each behind its own flag."""
    return ",".join(typed).replace(",", " ").split()


_Names = Annotated[tuple[str, ...], Flag(metavar="NAME,NAME", read=_names)]
_NewFile = Annotated[Path | None, Flag(read=str)]


class CompactOptions(Options):
    """Fit the parameters of a compact model: BSIM4, ASM-HEMT, or a Verilog-A file of your own.

    A model file is code that runs on this computer, so give only one that you trust.

    Example: labauto extract compact nmos/ --model bsim4 --card nmos.lib
    """

    kind = "compact"
    across_temperatures = True
    has_model_file = True
    source_help = "A file, a folder or a database. It may hold several sizes and temperatures."

    compact_model: Annotated[str, Flag("--model", "NAME_OR_FILE")] = Field(alias="model")
    """A name such as bsim4, or a .va or .osdi file."""
    module: Annotated[str | None, Flag(metavar="NAME")] = None
    """Which module to take, if the file has several."""
    recipe: Path | None = None
    """A TOML file that says what is fitted in which stage. By default it is labauto's own for that model."""
    free: _Names = ()
    """Fit only these parameters, in one stage. A model without a recipe needs them."""
    fix: dict[str, str] = Field(default_factory=dict)
    """Hold a parameter at a value, such as toxe=2.6n."""
    start: dict[str, str] = Field(default_factory=dict)
    """Start a parameter at a value."""
    bound: dict[str, tuple[str, str]] = Field(default_factory=dict)
    """Keep a parameter between two values, such as vth0=0.2:0.6."""
    start_card: Path | None = None
    """A card or a model file, whose values are the start. Those that are not fitted are kept."""
    terminals: _Names = ()
    """What each terminal of the module is, in its order, such as drain,gate,source,thermal."""
    polarity: Literal["n", "p"] | None = None
    """Which devices to take from a source that holds both kinds."""
    s_parameters: bool = True
    """Fit the S-parameters too, if the source has some."""
    shell: Path | None = None
    """A small-signal model's file, whose pads, leads and resistances stand round the model."""
    leave_out: bool = True
    """Test the model on biases and sizes that a first fit has not seen. The last fit takes them too."""
    card: _NewFile = None
    """Write the parameters to this file, as a .model named fitted for ngspice."""
    vacask_card: _NewFile = None
    """Write the parameters to this file, as a model named fitted for VACASK."""
    progress: bool = True
    """Tell of each stage on the standard error."""

    @model_validator(mode="before")
    @classmethod
    def _call_it_model(cls, given: Any) -> Any:
        """Users say `model`. The field cannot have that name, since every extraction has a method of it."""
        if not isinstance(given, Mapping):
            return given
        renamed = {"model" if key == "compact_model" else key: value for key, value in given.items()}
        if isinstance(renamed.get("model"), Path):
            renamed["model"] = str(renamed["model"])
        return renamed

    @classmethod
    def names_a_file(cls, key: str, text: str) -> bool:
        if key in ("model", "compact_model"):
            return text.lower().endswith(MODEL_FILES)
        return super().names_a_file(key, text)
