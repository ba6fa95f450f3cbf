"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ExperimentFile = Annotated[Path, typer.Argument(metavar="EXP.toml", help="The experiment file.")]
Broker = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="mqtt://host:port, or mqtts, ws or wss. A path is a prefix for every topic."
    ),
]
Credentials = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A credentials file; by default $FLOCKOPT_CREDENTIALS.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in runs/.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what the folder holds.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, alone, on standard output.")]
