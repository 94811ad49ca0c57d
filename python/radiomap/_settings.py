"""Converts a mapping of settings to TOML."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import TypeAlias

Settings: TypeAlias = Mapping[str, object] | None


def as_toml(settings: Settings) -> str:
    """Returns TOML in which all values are strings. The engine checks them against its schema."""
    return "\n".join(_line(key, value) for key, value in dotted(settings or {}).items())


def dotted(settings: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Flattens nested settings to dotted keys."""
    flat: dict[str, object] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat |= dotted(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def _line(key: str, value: object) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = [_text(item) for item in value]
        # `ingest.origin` takes one string of comma-separated numbers, not a list.
        listed = ",".join(items) if key == "ingest.origin" else items
        return f"{_quoted(key)} = {_quoted(listed)}"
    return f"{_quoted(key)} = {_quoted(_text(value))}"


def _text(value: object) -> str:
    if value is None:
        return "auto"
    if isinstance(value, tuple | list):
        return ",".join(map(_text, value))
    return str(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)
