"""The check of what a user wrote, in TOML or a dictionary, against the type that it is to have."""

from typing import Any

from threei.core.errors import InputError
from threei.core.output import plain


def checked(value: Any, kind: Any, name: str = "") -> Any:
    """`value` as `kind`, which is any type that msgspec knows. An error names the key at fault, under `name`."""
    import msgspec

    try:
        return msgspec.convert(plain(value), kind)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).replace("`", "").partition(" - at $")
        key = (name + path).lstrip(".")
        raise InputError(f"{key}{': ' if key else ''}{cause[0].lower()}{cause[1:200]}") from None
