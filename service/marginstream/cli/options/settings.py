"""Declares flags that can also be given as environment variables, and groups of flags that commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any

import typer


def setting(name: str, text: str | None, *flags: str, **options: Any) -> Any:
    """Declares the variable MARGINSTREAM_NAME together with its flags. With no `flags`, the flag is `--name`."""
    variable = "MARGINSTREAM_" + name.upper().replace("-", "_")
    return typer.Option(*(flags or [f"--{name}"]), envvar=variable, help=text, **options)


def with_groups(function: Callable[..., Any]) -> Callable[..., Any]:
    """Returns the function as Typer must see it, with each parameter that stands for a group replaced by its flags.

    A group is a dataclass whose fields are flags, or `Annotated[T, make]`, where `make` takes flags and returns a T.
    """
    groups, flags = {}, list[inspect.Parameter]()
    for name, parameter in inspect.signature(function).parameters.items():
        (make,) = getattr(parameter.annotation, "__metadata__", [parameter.annotation])
        if inspect.isfunction(make) or (isinstance(make, type) and is_dataclass(make)):
            groups[name] = with_groups(make)
            flags += inspect.signature(groups[name]).parameters.values()
        else:
            flags.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(function, updated=())
    def with_flags(**arguments: Any) -> Any:
        for name, group in groups.items():
            arguments[name] = group(**{flag: arguments.pop(flag) for flag in inspect.signature(group).parameters})
        return function(**arguments)

    with_flags.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return with_flags
