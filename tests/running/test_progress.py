import io
import json

from rich.console import Console

from arctime.files import write_text
from arctime.running.live_numbers import write_standing
from arctime.running.progress import RunDisplay

LOG = "logs/[red]shoe/w1_0/T90/best.log"


def shown(tmp_path, terminal):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=terminal, force_interactive=terminal, width=100)
    (tmp_path / LOG).parent.mkdir(parents=True)

    def lines():
        def event(**fields):
            return f"\x1e{json.dumps(fields)}\n"

        yield event(kind="count", done=0, total=2)
        yield event(kind="started", job=7, log=LOG)
        write_standing(tmp_path / LOG, 51.0, 50.0)
        yield "arctime: a [bold]job says this\n"
        console.print(display._view()) if terminal else None
        yield event(kind="finished", job=7)
        yield event(kind="count", done=1, total=2)

    display = RunDisplay(tmp_path, console)
    display.follow(lines())
    return screen.getvalue()


def test_a_terminal_gets_a_bar_and_each_running_solve(tmp_path):
    text = shown(tmp_path, terminal=True)
    row = next(line for line in text.splitlines() if "2.00%" in line)
    assert row.split()[:4] + row.split()[-3:] == [
        "[red]shoe",
        "w1_0",
        "90",
        "steps",
        "51",
        "50",
        "2.00%",
    ]
    assert "0/2" in text
    assert "done" not in text


def test_elsewhere_there_are_plain_lines(tmp_path):
    assert shown(tmp_path, terminal=False).splitlines() == [
        "0 of 2 steps (0%) done",
        "arctime: a [bold]job says this",
        "1 of 2 steps (50%) done: [red]shoe w1_0 90 steps best, plan 51, bound 50, gap 2.00%",
    ]


def test_a_job_in_the_queue_is_not_shown_as_running(tmp_path):
    screen = io.StringIO()
    console = Console(file=screen, width=100)
    display = RunDisplay(tmp_path, console, queued=True)
    display._take(json.dumps({"kind": "started", "job": 7, "log": "logs/shoe.log"}))
    console.print(display._view())
    assert "1 job in the queue" in screen.getvalue() and "shoe" not in screen.getvalue()
    write_text(tmp_path / "logs/shoe.log", "")
    console.print(display._view())
    assert "shoe" in screen.getvalue() and screen.getvalue().count("queue") == 1
