"""Filling a template. Everything from a scenario or a result is escaped on the way."""

from pathlib import Path
from typing import Any

import jinja2

from beamhaul import __version__
from beamhaul.disk import write_whole

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: round(value, 2) if isinstance(value, float) else value,  # Of pixels.
)


def write_page(folder: Path, template: str, **content: Any) -> Path:
    path = folder / "report.html"
    write_whole(path, _TEMPLATES.get_template(template).render(version=__version__, **content))
    return path
