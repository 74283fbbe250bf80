"""The one error for input that is refused."""


class InputError(Exception):
    """Names the file, line, field and cause, as far as each is known."""

    def __init__(self, cause: str, file: str | None = None, line: int | None = None, field: str | None = None) -> None:
        super().__init__(cause, file, line, field)
        self.cause = cause
        self.file = file
        self.line = line
        self.field = field

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, self.line and f"line {self.line}", self.field) if part)
        return f"{place}: {self.cause}" if place else self.cause
