"""Terminal output. Markup is off everywhere, so a name such as `[red]` stays text."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from cache_gym.cli.encoding import as_shown
from cache_gym.text import printable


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
    """Show a bar with the time left on standard error. Yields `report(done, total)`."""
    errors = console(stderr=True)
    if not errors.is_terminal:
        yield lambda done, total: None
        return
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=errors, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
