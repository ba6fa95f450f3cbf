"""The commands that serve or look after a fleet."""

from pathlib import Path
from typing import Annotated

import typer

import flockopt
from flockopt.cli.display import conclude, showing_progress
from flockopt.cli.options import Broker, Credentials, Json, Out
from flockopt.cli.runs import folder_for, treat_termination_as_interrupt
from flockopt.streams import forgive_log_errors


def node(
    id: Annotated[str, typer.Option(help="The id of the agent that this device is.")],
    broker: Broker = None,
    credentials: Credentials = None,
    folder: Annotated[
        Path, typer.Option(metavar="DIR", help="The only place where it opens files.")
    ] = Path(),
) -> None:
    """Serve run after run as one device of a fleet."""
    treat_termination_as_interrupt()
    forgive_log_errors("stdout", "stderr", never_wait=True)
    flockopt.node(id, broker=broker, credentials=credentials, folder=folder)


def serve_directly(words: list[str]) -> bool:
    """Run a plain `node --key value ...` without typer's parser, which would cost a node 9 MB for good."""
    given = dict(zip(words[1::2], words[2::2], strict=False))
    known = {"--id"} <= given.keys() <= {"--id", "--broker", "--credentials", "--folder"}
    if words[:1] != ["node"] or len(words) % 2 == 0 or not known:
        return False
    credentials = Path(given["--credentials"]) if "--credentials" in given else None
    node(given["--id"], given.get("--broker"), credentials, Path(given.get("--folder", ".")))
    return True


def broker(
    host: Annotated[str, typer.Option(help="The IP address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="0 picks a free one.")] = 1883,
    kind: Annotated[
        str | None, typer.Option(help="mosquitto or embedded; by default the first there is.")
    ] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Allow listening beyond loopback.")] = False,
) -> None:
    """Run a tuned broker, with no authentication, in the foreground."""
    treat_termination_as_interrupt()
    flockopt.broker(host=host, port=port, kind=kind, insecure=insecure)


def attach(
    run: Annotated[
        str | None, typer.Argument(help="Its run folder or id; by default the broker's one run.")
    ] = None,
    broker: Broker = None,
    credentials: Credentials = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Follow a fleet's run again, and collect its result."""
    folder = out if run and Path(run).exists() else folder_for(out, "attached")
    with showing_progress() as show:
        result = flockopt.attach(run, broker=broker, credentials=credentials, out=folder, on_progress=show)
    conclude(result, json)


def stop(
    run: Annotated[str | None, typer.Argument(help="Its id; by default the broker's one run.")] = None,
    broker: Broker = None,
    credentials: Credentials = None,
) -> None:
    """End a fleet's run, and free its nodes."""
    nodes = flockopt.stop(run, broker=broker, credentials=credentials)
    print(f"Stopped the run on {', '.join(nodes)}." if nodes else "No run is under way on a fleet.")


def doctor(broker: Broker = None, credentials: Credentials = None, json: Json = False) -> None:
    """List a broker's nodes and round trips, and name what is wrong."""
    diagnosis = flockopt.doctor(broker=broker, credentials=credentials)
    print(diagnosis.to_json() if json else diagnosis)
    raise typer.Exit(1 if diagnosis.problems else 0)
