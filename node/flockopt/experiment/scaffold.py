"""`flockopt init`: a working experiment to start from."""

import os
from pathlib import Path

from flockopt.errors import InputError, suggestion

_TEMPLATES = Path(__file__).with_name("templates")
_COMPANIONS = {
    "basic": (),
    "data": ("machines.csv",),
    "lossy": (),
    "python": ("problem.py",),
    "resources": (),
}


def init(path: str | os.PathLike[str] = "experiment.toml", *, template: str = "basic") -> list[Path]:
    """Write an experiment, and beside it any file that it needs. Returns the paths, in that order."""
    if template not in _COMPANIONS:
        raise InputError(f"unknown template {template!r}; {suggestion(template, _COMPANIONS)}")
    file = Path(path) if Path(path).suffix == ".toml" else Path(path, "experiment.toml")
    copies = {file: f"{template}.toml"} | {file.with_name(name): name for name in _COMPANIONS[template]}
    if taken := next((target for target in copies if target.exists()), None):
        raise InputError(f"{taken} exists already: name another file or folder")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        for target, source in copies.items():
            target.write_bytes((_TEMPLATES / source).read_bytes())
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    return list(copies)
