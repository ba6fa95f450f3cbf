"""The modules that a user's Python file imports from beside it, loaded afresh for each run.

Python keeps one module for each name, for ever, and trusts a .pyc whose source has the same size and second.
So each folder of a run has a scope: the user's code gets the scope's own `__import__`, which puts the scope's
modules and paths in place of another's. They stay there until the next scope is used.
"""

import builtins
import contextlib
import functools
import os
import sys
import sysconfig
import threading
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any, ClassVar

_LIBRARIES = tuple(sysconfig.get_path(key) + os.sep for key in ("stdlib", "platstdlib", "purelib", "platlib"))
_LOCK_S = 10.0
_lock = threading.RLock()
_this_thread = threading.local()
_this_run: dict[Path, "ImportScope"] = {}
_first_seen: dict[str, tuple[int, int]] = {}


def begin_run() -> None:
    """From here on, users' files import their helpers anew."""
    _this_run.clear()


def scope_for(folder: Path, root: Path, entries: Sequence[tuple[str, bool]] = ()) -> "ImportScope":
    """Of the files in `folder`. `root` is the experiment's folder, or the node's."""
    if (scope := _this_run.get(folder)) is None:
        scope = _this_run[folder] = ImportScope(folder, root, entries)
    return scope


def is_library(location: str) -> bool:
    installed = {"site-packages", "dist-packages"} & {*location.split(os.sep)}  # noqa: PTH206
    return bool(installed) or (location + os.sep).startswith(_LIBRARIES)


class ImportScope:
    current: ClassVar["ImportScope | None"] = None
    living: ClassVar["weakref.WeakSet[ImportScope]"] = weakref.WeakSet()

    def __init__(self, folder: Path, root: Path, entries: Sequence[tuple[str, bool]]) -> None:
        self.builtins = vars(builtins) | {"__import__": self._import}
        self._folder, self._root = folder, root
        self._entries = list(entries) or [(str(folder), False)]
        """Its part of `sys.path`: each entry, and whether it goes first."""
        self._foreign_entries: list[str] = []
        self._names: set[str] = set()
        self._checked: set[str] = set()
        self._set_aside: dict[str, ModuleType] = {}
        """Its own modules while another scope is current, and those that it displaces while it is."""
        self.living.add(self)
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)
        PathFinder.invalidate_caches()

    def __reduce__(self) -> tuple[Any, ...]:
        return scope_for, (self._folder, self._root, self._entries)

    @staticmethod
    def of(its_builtins: object) -> "ImportScope | None":
        """The scope of a frame's, a function's or a module's builtins."""
        importer = its_builtins.get("__import__") if isinstance(its_builtins, dict) else None
        scope = getattr(importer, "__self__", None)
        return scope if isinstance(scope, ImportScope) else None

    def module(self, name: str) -> ModuleType | None:
        """One of its own that it has loaded."""
        modules = sys.modules if ImportScope.current is self else self._set_aside
        return modules.get(name) if name.partition(".")[0] in self._names else None

    def imported(self, module: str, attribute: str = "") -> Any:
        self._import(module)
        return functools.reduce(getattr, filter(None, attribute.split(".")), self.module(module))

    def run(self, code: CodeType, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self.builtins
        with self._in_use():
            before = Counter(sys.path)
            try:
                exec(code, vars(module))
            finally:
                known = Counter(self._foreign_entries) + Counter(entry for entry, _ in self._entries)
                for entry in (Counter(sys.path) - (before | known)).elements():
                    self._adopt(entry)

    def claim(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        """How to load this module, if it is the scope's own."""
        with self._in_use():
            if "." in name:
                spec = PathFinder.find_spec(name, path) if name.partition(".")[0] in self._names else None
            elif spec := self._find(name):
                self._names.add(name)
                found = Path(_location(spec.origin, spec.submodule_search_locations))
                known = [*self._foreign_entries, *(entry for entry, _ in self._entries)]
                for entry in sys.path:
                    if entry not in known and found.is_relative_to(Path(entry).absolute()):
                        self._adopt(entry)
        if spec and spec.origin is None:
            # A namespace package's path would follow `sys.path`, into other scopes.
            spec.submodule_search_locations = list(spec.submodule_search_locations or ())
        elif spec and type(spec.loader) is SourceFileLoader:
            spec.loader = _Loader(name, str(spec.origin), self)
        return spec

    def _import(self, name: str, *arguments: Any, **keywords: Any) -> ModuleType:
        with self._in_use():
            if (top := name.partition(".")[0]) not in self._checked:
                self._checked.add(top)
                self._displace_if_stale(top)
            return builtins.__import__(name, *arguments, **keywords)

    @contextlib.contextmanager
    def _in_use(self) -> Iterator[None]:
        # The lock's holder may be a user's module that waits for this very thread, or that never ends.
        held = _lock.acquire(timeout=0 if ImportScope.current is self else _LOCK_S)
        outer, _this_thread.scope = getattr(_this_thread, "scope", None), self
        try:
            self._become_current()
            yield
        finally:
            _this_thread.scope = outer
            if outer:
                outer._become_current()
            if held:
                _lock.release()

    def _become_current(self) -> None:
        if (other := ImportScope.current) is self:
            return
        if other:
            other._swap_modules()
            other._leave_path()
        ImportScope.current, self._foreign_entries = self, list(sys.path)
        self._swap_modules()
        for entry, first in self._entries:
            sys.path.insert(0 if first else len(sys.path), entry)

    def _leave_path(self) -> None:
        for number, (entry, _) in enumerate(self._entries):
            # A factory that extends the path does so once for each agent.
            copies = sys.path.count(entry) - self._foreign_entries.count(entry)
            for _ in range(copies if number else min(copies, 1)):
                sys.path.remove(entry)

    def _swap_modules(self) -> None:
        taken = _take_out(self._names)
        sys.modules.update(self._set_aside)
        self._set_aside = taken

    def _adopt(self, entry: str) -> None:
        first = all(other not in self._foreign_entries for other in sys.path[: sys.path.index(entry)])
        self._entries.append((entry, first))

    def _find(self, name: str) -> ModuleSpec | None:
        """Libraries come first, then the scope's own paths, and then whatever else is under its root."""
        if name in sys.builtin_module_names or name.startswith(("flockopt", "__")):
            return None
        own = [entry for entry, _ in self._entries]
        ours = [entry for entry in sys.path if entry in own or entry not in self._foreign_entries]
        libraries = [entry for entry in sys.path if is_library(entry)]
        spec = PathFinder.find_spec(name, [entry for entry in sys.path if entry in ours + libraries])
        usual = None if spec and spec.origin else PathFinder.find_spec(name)
        if usual and usual.origin:
            spec = usual if Path(usual.origin).resolve().is_relative_to(self._root) else None
        return (
            spec if spec and not is_library(_location(spec.origin, spec.submodule_search_locations)) else None
        )

    def _displace_if_stale(self, name: str) -> None:
        """A module that the calling program imported is shared, unless it is another, or may be outdated."""
        theirs = _module_location(sys.modules.get(name))
        if not theirs or name in self._names or is_library(theirs) or not (spec := self._find(name)):
            return
        same = (
            Path(theirs).resolve() == Path(_location(spec.origin, spec.submodule_search_locations)).resolve()
        )
        if not same or self._folder_has_changed:
            self._set_aside |= _take_out({name})
            self._names.add(name)

    @functools.cached_property
    def _folder_has_changed(self) -> bool:
        roots = (f"{self._root}{os.sep}", f"{self._folder}{os.sep}")
        modules = [
            module for name, module in list(sys.modules.items()) if not name.startswith(("flockopt", "__"))
        ]
        theirs = [module for module in modules if not self.of(_field(module, "__builtins__"))]
        files = [
            file for file in map(_module_location, theirs) if file.endswith(".py") and not is_library(file)
        ]
        return sum(_has_changed(file) for file in files if os.path.realpath(file).startswith(roots)) > 0


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        scope: ImportScope | None = getattr(_this_thread, "scope", None)
        frame: FrameType | None = sys._getframe()
        while frame and not scope:  # As when the user's code calls importlib, or unpickles.
            scope, frame = ImportScope.of(frame.f_builtins), frame.f_back
        return scope.claim(name, path) if scope else None


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, scope: ImportScope) -> None:
        super().__init__(name, path)
        self._scope = scope

    def exec_module(self, module: ModuleType) -> None:
        self._scope.run(compile(self.get_data(self.path), self.path, "exec", dont_inherit=True), module)


def _take_out(names: set[str]) -> dict[str, ModuleType]:
    """Packages with compiled extensions stay, since Python cannot load those twice."""
    found = {name: module for name, module in list(sys.modules.items()) if name.partition(".")[0] in names}
    compiled = {
        name.partition(".")[0]
        for name, module in found.items()
        if _module_location(module).endswith(tuple(EXTENSION_SUFFIXES))
    }
    return {name: sys.modules.pop(name) for name in found if name.partition(".")[0] not in compiled}


def _location(file: str | None, folders: Sequence[str] | None) -> str:
    return file or next(iter(folders or ()), "")


def _field(module: object, name: str) -> Any:
    """Without waking a module that loads lazily."""
    return getattr(module, "__dict__", {}).get(name)


def _module_location(module: object) -> str:
    file, folders = _field(module, "__file__"), _field(module, "__path__")
    with contextlib.suppress(TypeError, KeyError):
        return str(_location(file, folders))
    return ""


def _has_changed(file: str) -> bool:
    """Since we first saw it, or since this process began. The system rounds that time down to a second."""
    import psutil

    try:
        status = Path(file).stat()
    except OSError:
        return True
    stamp = (status.st_mtime_ns, status.st_size)
    return (
        _first_seen.setdefault(file, stamp) != stamp or status.st_ctime > psutil.Process().create_time() + 1
    )
