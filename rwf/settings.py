"""The base of every group of settings: declared once, validated with messages for people."""

import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from rwf.errors import InputError, unknown


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys and non-finite numbers. A field's docstring is its description."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )
    section: ClassVar[str]
    """The config section that holds these settings."""

    def __init__(self, /, **values: Any) -> None:
        values = {key: plain(value) for key, value in values.items()}
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise self._explain(error) from None
        for key, value in values.items():
            if isinstance(value, bool) and type(getattr(self, key, None)) in (int, float):  # pydantic would take it
                raise InputError(f"{self.section}.{key} must be a number, not {value}.")

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some settings changed."""
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | changes)

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy in which the settings that are None take these values."""
        return self.replace(**{key: value for key, value in defaults.items() if getattr(self, key) is None})

    @classmethod
    def _explain(cls, error: ValidationError) -> InputError:
        problems = error.errors()
        first = problems[0]
        if not first["loc"]:
            return InputError(first["msg"].removeprefix("Value error, "))
        key = f"{cls.section}.{first['loc'][0]}"
        if first["type"] == "extra_forbidden":
            return unknown("setting", key, [f"{cls.section}.{name}" for name in cls.model_fields])
        if first["type"] == "missing":
            return InputError(f"{key} has no default: give it a value.")
        # A union reports one problem for each of its alternatives.
        wanted = dict.fromkeys(
            problem["msg"].removeprefix("Value error, ").removeprefix("Input should be ").removeprefix("must be ")
            for problem in problems
            if problem["loc"][:1] == first["loc"][:1]
        )
        given = repr(first["input"])
        return InputError(
            f"{key} must be {' or '.join(wanted)}, not {given if len(given) < 60 else given[:57] + '...'}."
        )


def plain(value: Any) -> Any:
    """NumPy scalars and arrays, series, tuples and paths as the values that TOML and JSON know."""
    if isinstance(value, type):
        return value
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        kind, value = getattr(getattr(value, "dtype", None), "kind", ""), value.tolist()
        if kind != "O":
            return value
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
