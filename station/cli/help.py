"""Help that shows what to type, and none of Python's types."""

from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption


def _plain(parameters: list[Any]) -> list[Any]:
    """Typer would show `<bool>` beside a flag, and `<list[Path]>` beside an argument."""
    for each in parameters:
        shown = each.metavar if isinstance(each, TyperOption) else None
        each.display_type_rich = lambda ctx, shown=shown: shown
    return parameters


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain(super().get_params(ctx))
