"""Readers that users bring: functions from a path to dicts of plain things. Nothing in those is trusted."""

import contextlib
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xxhash

from ... import log
from ...errors import UsageError, describe
from .. import limits
from ..contents import HAS_GAPS, BadFile, Contents, Response
from ..times import read_time
from . import is_wav, reader_for

T = TypeVar("T")


@dataclass
class CustomReader:
    name: str
    target: Callable[[Path], Any] | EntryPoint

    def load(self) -> Callable[[Path], Any]:
        return self.target.load() if isinstance(self.target, EntryPoint) else self.target

    @functools.cached_property
    def digest(self) -> str:
        with self._blamed("cannot be loaded"):
            return xxhash.xxh3_64_hexdigest(ascii((self.name, _source(self.load()))).encode())

    def read(self, path: Path, convert: Callable[[Any], T]) -> list[T]:
        """Each dict is converted before the next is asked for, since a reader may reuse its arrays."""
        found: list[T] = []
        with self._blamed("failed"):
            result = self.load()(path)
            is_several = isinstance(result, Iterable) and not isinstance(result, Mapping)
            for one in result if is_several else [result]:
                found.append(convert(one))
                limits.check(len(found), limits.RESPONSES, "responses or more")
            if not found:
                raise BadFile("it returned nothing")
        return found

    @contextlib.contextmanager
    def _blamed(self, what: str) -> Iterator[None]:
        try:
            yield
        except BaseException as error:  # also SystemExit, and the panics of Rust
            is_ours = isinstance(error, BadFile)
            if isinstance(error, KeyboardInterrupt) or os.environ.get("AAA_TRACEBACK") and not is_ours:
                raise
            raise BadFile(f"the reader {self.name} {what}: {error if is_ours else describe(error)}") from None


CustomReaders = dict[str, CustomReader]  # by extension, in order of precedence


def custom_readers(given: Mapping[str, Callable[[Path], Any]] | None = None) -> CustomReaders:
    """The given readers, and then the installed ones, which are not loaded yet."""
    readers = {}
    for key, function in (given or {}).items():
        if not (isinstance(key, str) and key.strip(".") and callable(function)):
            raise UsageError(f"readers must give functions by extension, as in {{'.mpr': read}}, not {key!r}")
        name = getattr(function, "__name__", type(function).__name__)
        readers[_extension(key)] = CustomReader(name, function)
    taken = set(readers)
    for entry in sorted(entry_points(group="aaa_batch.readers"), key=lambda entry: entry.value):
        extension, name = _extension(entry.name), entry.value
        if extension in taken:
            continue
        if extension in readers or reader_for(f"a{extension}") or is_wav(extension):
            log.warn("reader", f"the installed reader {name} is not used: {extension} has a reader already")
        else:
            package = f" of {entry.dist.name} {entry.dist.version}" if entry.dist else ""
            readers[extension] = CustomReader(name + package, entry)
    return readers


def custom_reader_for(name: str, readers: CustomReaders) -> CustomReader | None:
    return next((one for extension, one in readers.items() if name.lower().endswith(extension)), None)


def _extension(key: str) -> str:
    return "." + key.lower().removeprefix(".")


def _source(function: Any) -> list[Any]:
    """With its module, where its helpers are. A function typed at a prompt has only its compiled code."""
    if isinstance(function, functools.partial):
        return [*_source(function.func), function.args, function.keywords]
    texts = []
    for holder in filter(None, [function, inspect.getmodule(function)]):
        with contextlib.suppress(OSError, TypeError):
            texts.append(inspect.getsource(holder))
    code = getattr(function, "__code__", None)
    return [code.co_code, code.co_consts, code.co_names] if code and not texts else texts


def read_custom(path: Path, reader: CustomReader) -> Contents:
    contents = Contents(reader.read(path, _response), [f"by the reader {reader.name}"])
    for one in contents.responses:
        if one.part and len(contents.responses) > 1:
            one.labels.setdefault("channel", one.part)
        if (gaps := ~np.isfinite(one.values)).any():
            one.values[gaps] = np.nan
            contents.doubts.append(HAS_GAPS)
    return contents


def _response(given: Any) -> Response:
    if isinstance(given, Mapping) and "rate" in given:
        raise BadFile("it returned a time record: import it with --records")
    one = fields(given, ("frequency", "values"), ("name", "labels", "units", "parameter", "coherence", "z0"))
    hertz, values = numbers(one, "frequency", float), numbers(one, "values", complex)
    if hertz.ndim != 1 or not np.isfinite(hertz).all():
        raise BadFile("frequency must be a vector of finite numbers")
    if not np.iscomplexobj(one["values"]) or not np.isfinite(values).any():
        raise BadFile("values must be complex, and some of them finite")
    if values.ndim not in (1, 3) or len(values) != len(hertz):
        raise BadFile(f"values must be (M,) or (M, outputs, inputs), M = {len(hertz)}, not {values.shape}")
    name, units, parameter = (text(one.get(key, ""), key) for key in ("name", "units", "parameter"))
    if parameter not in ("", "S", "Y", "Z"):
        raise BadFile(f"parameter must be S, Y or Z, not {parameter!r}")
    response = Response(hertz, values, part=name, parameter=parameter, units=units)
    if not isinstance(labels := one.get("labels", {}), Mapping):
        raise BadFile("labels must be a dict")
    response.labels = {text(k, "a label's name"): said for k, v in labels.items() if (said := label(v, k))}
    if "coherence" in one:
        response.coherence = numbers(one, "coherence", float)
        if response.coherence.shape != hertz.shape:
            raise BadFile(f"coherence must have the shape {hertz.shape}, not {response.coherence.shape}")
    if "z0" in one:
        response.values = values.reshape(-1, 1, 1) if values.ndim == 1 else values
        z0, (samples, ports, inputs) = numbers(one, "z0", complex), response.values.shape
        if ports != inputs or z0.shape not in ((), (ports,), (samples, ports)) or not np.isfinite(z0).all():
            raise BadFile("z0 must be a finite number, (ports,) or (M, ports), and needs square values")
        response.z0 = np.broadcast_to(z0, (samples, ports)).copy()
    return response


def fields(given: Any, needed: tuple[str, ...], optional: tuple[str, ...]) -> dict[str, Any]:
    """The entries of a reader's dict. None counts as absent."""
    if not isinstance(given, Mapping):
        raise BadFile(f"it must return a dict or several, and gave {type(given).__name__}")
    if unknown := [key for key in given if key not in needed + optional]:
        raise BadFile(f"{unknown[0]!r} is none of the keys {', '.join(needed + optional)}")
    if missing := [key for key in needed if given.get(key) is None]:
        raise BadFile(f"it returned no {missing[0]}")
    return {key: value for key, value in given.items() if value is not None}


def numbers(one: dict[str, Any], key: str, dtype: type) -> np.ndarray:
    """A copy, with NaN for what is masked."""
    array = np.asanyarray(one[key])
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf") or not array.size:
        kind = "numbers" if dtype is complex else "real numbers"
        raise BadFile(f"{key} must hold {kind}, not {array.dtype} of shape {array.shape}")
    limits.check(array.size, limits.NUMBERS, f"numbers in {key}")
    return np.asarray(np.ma.filled(array.astype(dtype), np.nan))


def text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise BadFile(f"{what} must be text, not {type(value).__name__}")
    return value.encode(errors="backslashreplace").decode()  # a store holds only valid Unicode


def label(value: Any, name: str) -> str:
    """As `Response` keeps it. Empty for None, NaN and NaT."""
    if isinstance(value, date | np.datetime64):
        return read_time(str(value)) or ""
    if isinstance(value, int | float | np.integer | np.floating | np.bool_):
        return str(value) if value == value else ""
    return "" if value is None else text(value, f"{name}, if no number or datetime,")
