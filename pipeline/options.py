"""The one table of options behind `fit_store`, `aaa fit` and the job file."""

import difflib
import reprlib
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .errors import UsageError
from .parsers import (
    MAX_TERMS_LIMIT,
    as_choice,
    as_degree,
    as_delay,
    as_dimensions,
    as_entry_weights,
    as_flag,
    as_interval,
    as_location,
    as_name_or_number,
    as_number,
    as_parameter,
    as_poles,
    as_size,
    as_text,
    as_whole,
)

METHODS = ("aaa", "response", "minimax", "record")
_OF_SAMPLES = METHODS[:3]  # these fit the samples as they are given
_LONGEST_LIST = 60  # characters of a setting that is shown in full


@dataclass(frozen=True)
class Option:
    """One option. Its `section` says who uses it: see `SETTINGS` and `COMMAND_ONLY`."""

    name: str
    section: str
    parse: Callable[[Any], Any]
    help: str
    default: Any = None
    metavar: str = "NAME"
    typed_as: Any = str  # on the command line
    methods: tuple[str, ...] = METHODS

    @property
    def methods_in_words(self) -> str:
        return " and ".join(filter(None, [", ".join(self.methods[:-1]), self.methods[-1]]))


def _switch(name: str, section: str, help: str, default: bool | None, *methods: str) -> Option:
    return Option(name, section, as_flag, help, default, typed_as=bool, methods=methods or METHODS)


# fmt: off
_TABLE = [
    Option("values", "Input", as_text, "Array of responses.", "values"),
    Option("points", "Input", as_text, "Array of sample points: one grid, or one a response.", "points"),
    Option("sample_dim", "Input", as_name_or_number, "Dimension of the samples, where it is not the last."),
    Option("shared", "Input", as_dimensions, "Dimensions fitted together, with shared poles.", [], "A,B"),
    Option("units", "Input", as_text, "Units of the points, in place of their attribute: Hz, rad/s, ms ...",
           metavar="UNIT", methods=("response", "record")),
    Option("input", "Input", as_name_or_number, "The records' measured input: a channel's label or position.",
           metavar="CHANNEL", methods=("record",)),
    Option("sample_weights", "Input", as_text, "Array that weights the samples.", methods=_OF_SAMPLES),
    Option("weight_kind", "Input", as_choice("plain", "sigma", "coherence"),
           "What that array holds: plain, sigma or coherence.", "plain", "KIND", methods=_OF_SAMPLES),
    Option("band", "Input", as_interval,
           "Fit only from LOW to HIGH, in the points' units; for records, in Hz.",
           None, "LOW HIGH", tuple[float, float]),
    Option("derivatives", "Input", as_text, "Array of first derivatives at the points.", methods=("aaa",)),

    Option("method", "Fit", as_choice(*METHODS),
           "aaa, response (noisy measurements), record (time records) or minimax.", "aaa"),
    Option("rtol", "Fit", as_number(0), "Tolerance, over max |f|. The default suits the data's precision.",
           None, "R", float, _OF_SAMPLES),
    Option("max_terms", "Fit", as_whole(1, MAX_TERMS_LIMIT), "Most terms in a fit: 100 for aaa, else 150.",
           None, "N", int, ("aaa", "response", "record")),
    Option("degree", "Fit", as_degree, "Degree N or type MU,NU. For response, the most poles.",
           metavar="N", methods=_OF_SAMPLES),
    Option("interval", "Fit", as_interval, "Real interval that must hold no pole.",
           None, "A B", tuple[float, float], ("aaa", "minimax")),
    Option("symmetry", "Fit", as_choice("even", "odd", "conjugate"), "even, odd or conjugate.",
           metavar="KIND", methods=("aaa",)),
    _switch("cleanup", "Fit", "Remove spurious pole-zero pairs.", True, "aaa"),
    _switch("interpolate", "Fit", "Match the support points exactly, not by least squares.", True, "aaa"),
    _switch("chordal", "Fit", "Treat large and small values alike; infinite samples are data.", False, "aaa"),
    _switch("weight_rows_only", "Fit", "Keep the sample weights out of the error.", False, "aaa"),
    _switch("refine", "Fit", "Fit on a growing subset of the samples. Default: by size.", None, "aaa"),
    Option("chunk_rows", "Fit", as_whole(1), "Samples factorised at a time.", None, "N", int, ("aaa",)),
    _switch("modal", "Fit", "Fit for the modes of a structure, not for the least error.", False,
            "response", "record"),
    _switch("relative", "Fit", "Minimise the relative error of each sample.", False, "response"),
    _switch("stable", "Fit", "Keep the poles in the left half-plane.", True, "response"),
    _switch("pin_dc", "Fit", "Match the sample at zero frequency exactly.", False, "response"),
    _switch("bounded", "Fit", "Keep the model near the data's size at every frequency.", True, "response"),
    Option("passive", "Fit", as_parameter, "Make each model passive, as S, Z or Y parameters.",
           metavar="S|Z|Y", methods=("response",)),
    Option("poles", "Fit", as_poles, "real, for time constants, or a file of poles in rad/s for all to keep.",
           metavar="real|FILE", methods=("response",)),
    Option("at_infinity", "Fit", as_choice("auto", "finite", "zero"),
           "finite: no term in s. zero: no constant either.", "auto", "KIND", methods=("response",)),
    Option("delay", "Fit", as_delay, "A delay beside the rational part: auto, or a time such as 50ns.",
           metavar="auto|TIME", methods=("response",)),
    Option("entry_weights", "Fit", as_entry_weights, "auto: fit small entries as closely as large ones.",
           metavar="auto", methods=("response",)),

    Option("output", "Result", as_location, "Store for the fits, if not the input store.", metavar="STORE"),
    Option("group", "Result", as_text, "Group for the fits.", "aaa"),
    _switch("overwrite", "Result", "Discard the fits in that group and start afresh.", False),
    _switch("refresh", "Result", "Also refit the blocks that an earlier release fitted.", False),
    _switch("recheck", "Result", "Read all input and fits, also where listings show no change.", False),
    _switch("trust_finished", "Result", "Skip finished blocks even if their input has changed.", False),

    Option("engine", "Run", as_choice("auto", "numpy", "numba"), "auto, numpy or numba.", "auto",
           methods=("aaa", "response", "record")),
    Option("block_rows", "Run", as_whole(1), "Responses in a block of a new result.", None, "N", int),
    Option("block_memory", "Run", as_size, "Most data that a task holds at once.", "128MiB", "SIZE"),
    Option("timeout", "Run", as_number(0.1), "Seconds to wait for a scheduler or a worker.", 60, "S", float),
    Option("lease", "Run", as_number(1), "Seconds that a killed run holds an object store.", 60, "S", float),

    Option("workers", "Cluster", as_whole(0), "Local worker processes, or 0 for none. Default: one a core.",
           None, "N", int),
    Option("memory_limit", "Cluster", as_size, "Memory of each local worker.", metavar="SIZE"),
    Option("scheduler", "Cluster", as_text, "Address of a running Dask scheduler.", metavar="ADDRESS"),
    Option("tls_ca_file", "Cluster", as_text, "Certificate of the cluster's authority.", metavar="FILE"),
    Option("tls_cert", "Cluster", as_text, "This client's certificate.", metavar="FILE"),
    Option("tls_key", "Cluster", as_text, "This client's private key.", metavar="FILE"),

    _switch("strict", "Messages", "Exit with code 3 if any fit missed the tolerance.", False),
    _switch("fail_on_poor", "Messages", "Exit with code 3 if any fit is poor.", False),
    _switch("json", "Messages", "Print the summary as one JSON object.", False),
    Option("log_format", "Messages", as_choice("text", "json"), "text, or json for one object a line.",
           "text", "FORMAT"),
]
# fmt: on
OPTIONS = {option.name: option for option in _TABLE}

# These decide the fits, so a result records them and refuses a run that differs.
SETTINGS = [option.name for option in _TABLE if option.section in ("Input", "Fit")]
# `fit_store` takes a client and returns a summary instead.
COMMAND_ONLY = [option.name for option in _TABLE if option.section in ("Cluster", "Messages")]
# These may be arrays shaped like one sample.
BY_COMPONENT = ("delay", "entry_weights")
# These ask for a kind of model that only `fit_response` makes, so they need no `method` beside them.
IMPLY_RESPONSE = ("modal", "passive", "poles", "at_infinity", *BY_COMPONENT)


def parse(given: Mapping[str, Any], where: str = "") -> dict[str, Any]:
    """Check each value and bring it to its standard form. None stands for not given."""
    parsed = {}
    for name, value in given.items():
        if name not in OPTIONS:
            close = difflib.get_close_matches(name, OPTIONS, 1)
            raise UsageError(
                f"{where}unknown option {name!r}" + (f"; did you mean {close[0]}?" if close else "")
            )
        if value is not None:
            try:
                parsed[name] = OPTIONS[name].parse(value)
            except (ValueError, TypeError) as error:
                raise UsageError(f"{where}{name} {error}, not {reprlib.repr(value)}") from None
    return parsed


def defaults() -> dict[str, Any]:
    return dict.fromkeys(OPTIONS) | parse({option.name: option.default for option in _TABLE})


def store_defaults(stored: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a store's `aaa_defaults` that apply: not given, and known to the method."""
    where = "the store's aaa_defaults: "
    if not isinstance(stored, Mapping):
        raise UsageError(f"{where}must map option names to values")
    offered = parse(stored, where)
    if foreign := [name for name in offered if name not in SETTINGS or name == "values"]:
        raise UsageError(f"{where}a store may not set {', '.join(foreign)}")
    if names_a_file(offered.get("poles")):
        raise UsageError(f"{where}a store may not name a file of poles")
    method = given.get("method") or offered.get("method", "aaa")
    return {k: v for k, v in offered.items() if k not in given and method in OPTIONS[k].methods}


def names_a_file(poles: Any) -> bool:
    return isinstance(poles, str) and poles != "real"


def given_order(settings: Mapping[str, Any]) -> int:
    """How many poles the settings give, with both of each pair."""
    poles = settings.get("poles")
    return sum(2 if imaginary else 1 for _, imaginary in poles) if isinstance(poles, list) else 0


def complete(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option's value, once the given ones are known to go together."""
    standard = defaults()
    options = standard | dict(given)
    method, degree = options["method"], options["degree"]
    for name, value in given.items():
        if method not in OPTIONS[name].methods and value != standard[name]:
            others = OPTIONS[name].methods_in_words
            raise UsageError(f"method {method} does not support {name}, which is for {others}")
    if method == "record":
        if given.get("modal") is False:
            raise UsageError("method record always fits for the modes, so modal cannot be turned off")
        options["modal"] = True
    for name in ("weight_kind", "weight_rows_only"):
        if options[name] != standard[name] and not options["sample_weights"]:
            raise UsageError(f"{name} needs sample_weights, the name of an array in the store")
    if options["recheck"] and options["trust_finished"]:
        raise UsageError("recheck reads every finished block and trust_finished reads none: give one of them")
    if method == "minimax" and degree is None:
        raise UsageError("method minimax needs a degree")
    if method == "response" and isinstance(degree, list):
        raise UsageError("method response takes one degree, not a type MU,NU")
    if options["max_terms"] is None:
        needed = 1 if degree is None else 1 + (max(degree) if isinstance(degree, list) else degree)
        needed = max(needed, given_order(options))
        # A response's polynomial part takes terms beyond its poles.
        usual = {"aaa": max(100, needed), "response": max(150, needed + 2), "minimax": needed}
        options["max_terms"] = usual["response" if gives_responses(options) else method]
    return options


def gives_responses(settings: Mapping[str, Any]) -> bool:
    """Whether the fits are functions of s in rad/s, with a band and error bars."""
    return settings.get("method") in ("response", "record")


def gives_half_spectra(settings: Mapping[str, Any]) -> bool:
    return settings.get("method") == "record" and settings.get("input") is None


def meaning_of_values(settings: Mapping[str, Any]) -> str | None:
    """What the fits' values are, if they are not what the source holds."""
    if gives_half_spectra(settings):
        return "half spectra of the records, whose level follows the unmeasured excitation"
    return "frequency responses to the records' input" if settings.get("method") == "record" else None


def setting_text(settings: Mapping[str, Any], name: str) -> str:
    """A setting for people. A long array is told from others by a checksum."""
    value = settings.get(name, "the default")
    if (
        not isinstance(value, list)
        or name not in ("poles", *BY_COMPONENT)
        or len(str(value)) <= _LONGEST_LIST
    ):
        return str(value)
    what = f"{given_order(settings):,} given" if name == "poles" else "an array"
    return f"{what} (checksum {zlib.crc32(str(value).encode()):08x})"


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {setting_text(settings, name)}" for name in settings)


def settings_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """What a result records. Defaults are left out, so that a new option leaves old results valid."""
    standard = defaults() | dict.fromkeys(["values", "points", "method"])
    return {name: options[name] for name in SETTINGS if options[name] != standard[name]}
