"""Case files, parsed by powerio. Nothing else in the project imports it."""

import gc
import json
import re
from pathlib import Path
from typing import Any

import powerio

from seamwatch.errors import InputError
from seamwatch.formats.readers.account import Account

Document = dict[str, Any]
"""A network in powerio's serialized form, which alone has its names and circuit ids."""

_ERROR_CODE = re.compile(r"^[A-Z_]+(\.[A-Z_]+)+: ")


def parse_case(content: str | bytes | Path, name: str, account: Account) -> Document:
    """The network in a file's content, whose `name` has the format's suffix, or at a path."""
    try:
        if isinstance(content, Path):
            module = powerio.parse(content)
        else:
            data = content.encode() if isinstance(content, str) else content
            module = powerio.parse(data, name=name)
        if not isinstance(module.value, powerio.BalancedNetwork):
            raise InputError("this is not a transmission network")
        account.remarks += [remark.message for remark in module.diagnostics]
        document: Document = _serialized(module)["value"]["data"]
    except powerio.PowerIOError as error:
        raise InputError(_explain(error)) from None
    except OSError as error:
        raise InputError(str(error.strerror or error)) from None
    return document


def _serialized(module: "powerio.PioModule[Any]") -> Any:
    """The garbage collector would walk a large case's dictionaries again and again as they grew."""
    text, was_enabled = powerio.serialize(module).text or "", gc.isenabled()
    gc.disable()
    try:
        return json.loads(text)
    finally:
        if was_enabled:
            gc.enable()


def _explain(error: Exception) -> str:
    if getattr(error, "code", "") == "REQUEST.FORMAT.UNKNOWN":
        return "not a known kind of case, such as MATPOWER (.m) or PSS/E (.raw)"
    # powerio counts rows from 0, and people from 1.
    rows = r"(` row|error: branch) (\d+)"
    return re.sub(rows, lambda row: f"{row[1]} {int(row[2]) + 1}", _ERROR_CODE.sub("", str(error)))
