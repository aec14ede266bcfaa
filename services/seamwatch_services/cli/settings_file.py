"""One TOML file for every service. Variables override it, and options override both."""

import difflib
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import typer

from seamwatch.errors import InputError
from seamwatch.formats.text import read_text
from seamwatch.wire.channels import CONSOLE, SERVICES

_NOT_SETTINGS = ("service", "settings", "is_supervised")


def remember(context: typer.Context, parameter: typer.CallbackParam, value: Any) -> Any:
    """For the service and the file, which come in either order, before any other option."""
    context.meta[str(parameter.name)] = value
    if context.meta.get("service") and (path := context.meta.get("settings")):
        context.default_map = _read(Path(path), context.meta["service"], context)
    return value


SettingsFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", is_eager=True, callback=remember, help="A TOML file of these options."
    ),
]


def _read(path: Path, service: str, context: typer.Context) -> dict[str, Any]:
    """Every service's section is checked, so that a slip shows at the first start."""
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    sections = document.pop("services", {})
    if not isinstance(sections, dict) or not all(isinstance(s, dict) for s in sections.values()):
        raise InputError(f"{path}: a service's own settings go under [services.NAME]")
    for name in sections:
        _require_known(path, "service", name, (*SERVICES, CONSOLE))
    checked = {name: _checked(path, section, context) for name, section in sections.items()}
    return _checked(path, document, context) | checked.get(service, {})


def _checked(path: Path, section: dict[str, Any], context: typer.Context) -> dict[str, Any]:
    known = {
        parameter.opts[0].removeprefix("--"): parameter
        for parameter in context.command.params
        if parameter.name not in _NOT_SETTINGS
    }
    values = {}
    for key, value in section.items():
        _require_known(path, "setting", key.replace("_", "-"), known)
        parameter = known[key.replace("_", "-")]
        if isinstance(value, dict) or isinstance(value, list) != parameter.multiple:
            raise InputError(
                f"{path}: {key} must be {'a list' if parameter.multiple else 'one value'}"
            )
        text = [str(each) for each in value] if parameter.multiple else str(value)
        try:
            parameter.process_value(context, text)
        except typer.BadParameter as error:
            raise InputError(f"{path}: {key}: {error.message}") from None
        values[str(parameter.name)] = text
    return values


def _require_known(path: Path, what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        near = "".join(f"; perhaps {each}" for each in difflib.get_close_matches(name, known, 1))
        raise InputError(f"{path}: unknown {what} {name!r}{near}")
