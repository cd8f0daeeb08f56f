"""Terminal output. Markup is off everywhere, so a name such as `[red]` stays text."""

import codecs
import datetime
import io
import logging
import sys
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from cache_gym.progress import Phases
from cache_gym.text import printable

_HANDLER = "cache-gym-spelled-out"
_SIGNS = {"±": "+/-", "−": "-", "≥": ">=", "≤": "<=", "·": "*", "…": "...", "√": "sqrt", "²": "^2", "‖": "||"}


def _spelled_out(character: str) -> str:
    """A sign or Greek letter in ASCII; any other character as an escape, which loses nothing."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER") and len(name.split()) == 4:
        return name.split()[-1].lower()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled_out, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _replace)


def as_shown(text: str, encoding: str) -> str:
    """`text` as a stream with this encoding will show it, so that a table can be laid out for that."""
    return text.encode(encoding, _HANDLER).decode(encoding)


def spell_out_what_cannot_be_shown() -> None:
    """Make standard output and error replace what their encoding lacks, and not raise."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


_SECONDS_A_LINE = 30
_SECONDS_A_KERNEL_LINE = 5
_COMPILING = TextColumn("", markup=False)  # ends every bar


def console(*, stderr: bool = False) -> Console:
    """A console that prints text as it is. Piped output is not wrapped to a terminal's width."""
    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = 10_000
    return plain


def say(message: str, *, stderr: bool = False) -> None:
    """Print a message, line by line, with control characters escaped."""
    console(stderr=stderr).print("\n".join(map(printable, message.split("\n"))), soft_wrap=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    """Print a table whose first `text_columns` columns are left-aligned, and the rest right-aligned."""
    output = console()

    def shown(cell: object) -> Text:
        return Text(as_shown(printable(cell), output.encoding))

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, header in enumerate(headers):
        table.add_column(
            shown(header), justify="left" if position < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(shown, row))
    with output.capture() as captured:
        output.print(table)
    output.file.writelines(f"{line.rstrip()}\n" for line in captured.get().rstrip("\n").split("\n"))


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Show a bar with the time left on standard error, if that is a terminal. Yields `report(done, total)`."""
    if not console(stderr=True).is_terminal:
        yield lambda done, total: None
        return
    with phase_bars() as begin:
        yield begin(description)


@contextmanager
def phase_bars() -> Iterator[Phases]:
    """Show one phase after another on standard error, each with its name and time left: in a log, as lines."""
    errors = console(stderr=True)
    if not errors.is_terminal:
        yield _PhaseLines
        return
    label = TextColumn("{task.description}", markup=False)
    columns = (
        SpinnerColumn("line"),
        label,
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        _COMPILING,
    )
    with Progress(*columns, console=errors, transient=True, redirect_stdout=False) as bar:

        def begin(name: str) -> Callable[[float, float], None]:
            for earlier in bar.task_ids:
                bar.remove_task(earlier)
            task = bar.add_task(printable(name), total=None)
            return lambda done, total: bar.update(task, completed=done, total=total)

        _CompilingProgress.has_bar = True
        try:
            yield begin
        finally:
            _CompilingProgress.has_bar = False


class _CompilingProgress(logging.Handler):
    """Names the kernel that is being compiled: beside the bar, or else in a line now and then."""

    has_bar = False

    def __init__(self) -> None:
        super().__init__()
        self._begun = 0
        self._unfinished = 0
        self._said = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        change = getattr(record, "kernels_begun", 0)
        self._unfinished += change
        if not change:
            say(record.getMessage(), stderr=True)
            self._said = time.monotonic()
        elif change > 0:
            self._begun += 1
            _COMPILING.text_format = text = f"{record.getMessage()} (kernel {self._begun})"
            if not self.has_bar and time.monotonic() - self._said >= _SECONDS_A_KERNEL_LINE:
                say(text, stderr=True)
                self._said = time.monotonic()
        elif not self._unfinished:
            _COMPILING.text_format = ""


@contextmanager
def compiling_shown() -> Iterator[None]:
    """Show on standard error how compiling goes."""
    log = logging.getLogger("cache_gym")
    handler = _CompilingProgress()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _PhaseLines:
    """A phase in a log: its name, and then a line now and then with the time left."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._first: tuple[float, float] | None = None  # a resumed phase does not start at 0
        self._said = time.monotonic()
        say(f"{name}...", stderr=True)

    def __call__(self, done: float, total: float) -> None:
        now = time.monotonic()
        began, done_then = self._first = self._first or (now, done)
        if now - self._said >= _SECONDS_A_LINE and done > done_then:
            self._said = now
            left = datetime.timedelta(seconds=round((now - began) * (total - done) / (done - done_then)))
            say(f"{self._name}: {done / total:.0%}, {left} left", stderr=True)
