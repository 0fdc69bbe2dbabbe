"""One self-contained HTML page of tables and charts. Every string on it is shown as text."""

import base64
import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, Self

import jinja2
import numpy as np

_PLOTLY_GOES_HERE = b"/*<plotly>*/"
_SHORTEST_PACKED = 16

Tone = Literal["good", "caution", "bad"]


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    caption: str = ""
    wide: bool = False
    """Takes the whole width of the page, not half."""
    tones: Sequence[Tone | None] = ()
    """Of each row's last cell, which is then an outcome."""


@dataclass(frozen=True)
class Chart:
    """Traces and a layout as plotly.js takes them. Arrays may be numpy's; NaN leaves a gap."""

    title: str
    traces: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any] = field(default_factory=dict)
    caption: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Listing:
    """Text whose lines and spaces are kept."""

    title: str
    text: str
    caption: str = ""
    wide: bool = False


Block = Table | Chart | Listing


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Verdict:
    """What the reader must see first."""

    tone: Tone
    headline: str
    detail: str
    figures: Sequence[tuple[str, str]] = ()
    """Label and value."""
    warnings: Sequence[str] = ()

    def as_simulated(self, has_figures: bool) -> Self:
        """The same verdict on a simulated run, which is never a plain pass."""
        proviso = " No real converter was measured: every figure is that of the simulated one."
        return replace(
            self,
            tone="caution" if self.tone == "good" else self.tone,
            headline=f"Simulated run. {self.headline}",
            detail=self.detail + proviso * has_figures,
        )


def render_page(
    title: str, sections: Sequence[Section], subtitle: str = "", verdict: Verdict | None = None
) -> bytes:
    """The page as UTF-8, with plotly.js inside it."""
    page = _template().render(title=title, subtitle=subtitle, verdict=verdict, sections=sections)
    # A file name that is not valid Unicode must not cost the user the report.
    return page.encode("utf-8", "replace").replace(_PLOTLY_GOES_HERE, _plotly_js(), 1)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        optimized=False,  # seldom rendered, so optimizing costs more than it saves
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["plottable"] = _plottable
    return environment.get_template("page.html")


def _plotly_js() -> bytes:
    """Read from the installed package, which takes far too long to import."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("Reports need plotly: pip install plotly", name="plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()


def _plottable(value: Any) -> Any:
    """JSON values, with long arrays packed, and with no markup for plotly.js to act on."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "f" and value.ndim == 1 and value.size >= _SHORTEST_PACKED:
            packed = np.where(np.abs(value) < 1e38, value, np.nan).astype("<f4").tobytes()
            return {"dtype": "f4", "bdata": base64.b64encode(packed).decode()}
        value = value.tolist()
    if isinstance(value, str):
        return html.escape(value, quote=False)
    if isinstance(value, Mapping):
        return {k: v if k == "hovertemplate" else _plottable(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_plottable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
