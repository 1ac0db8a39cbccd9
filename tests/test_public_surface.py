"""What programs may rely on. These lists only ever grow."""

import dataclasses
import inspect

import pytest
import typer

import aaa_core
import aaa_pipeline
from aaa_core.backend import CONCERNS, QUALITIES
from aaa_pipeline.cli import build_app
from aaa_pipeline.store.format import CONCERN_BITS, PASSIVE, STATUSES

# Positional arguments in order, then those that go by keyword.
CALLS = {
    "Barycentric": "support_points support_values weights | delay",
    "Fit": """support_points support_values weights | status max_error relative_error rms_error noise
        n_skipped reason errors quality concerns validation_error passive band median_frequency model_error
        pole_statistics delay ports""",
    "Interval": "a b |",
    "Circle": "center radius |",
    "Disk": "center radius |",
    "ImaginaryAxis": "|",
    "aaa": """z f | rtol max_terms sample_weights weight_rows_only cleanup engine domain refine chunk_rows
        symmetry degree derivatives interpolate chordal""",
    "aaa_continuum": "func domain | rtol max_terms",
    "fit_record": "y rate | input band max_terms engine",
    "fit_response": """s h | rtol max_terms sample_weights relative stable pin_dc degree engine bounded
        passive modal poles at_infinity delay entry_weights""",
    "mac": "a b |",
    "minimax": "z f degree | rtol sample_weights domain",
    "fit_store": "store | values points output group method client progress",
    "fit_array": "data dim | output client progress",
    "fit_functions": """func parameters domain output | group rtol max_terms overwrite refresh client
        progress""",
    "import_files": """paths output | columns units phase decimal encoding points values progress parameter
        labels dates row_per_file records rate window layout readers""",
    "open_fits": "store group |",
}
METHODS = {
    "Barycentric.derivative": "x order |",
    "Barycentric.of_matrix": "a b |",
    "Barycentric.passivity": "parameter |",
    "Barycentric.plot": "z f |",
    "Barycentric.pole_residue": "z |",
    "Barycentric.spice": "parameter | reference name comment reference_pin",
    "Barycentric.step": "t |",
    "Barycentric.impulse": "t |",
    "Barycentric.to_network": "frequencies | reference",
    "Fit.modes": "uncertainty |",
    "Fit.series_elements": "|",
    "Fit.time_constants": "|",
    "Interval.admits": "model |",
    "Interval.contains": "z |",
    "Fits.changes": "along by reference given | client false_alarm_rate",
    "Fits.evaluate": "x |",
    "Fits.mode_shapes": "| client",
    "Fits.modes": "uncertainty | client",
    "Fits.name": "index |",
    "Fits.samples": "index |",
    "Fits.status": "index |",
    "Fits.time_constants": "| client",
    "Fits.track_modes": "along by | client",
}
MEMBERS = {
    "Barycentric": """degree derivative mode_shapes modes of_matrix passivity plot pole_residue poles residues
        roots spice state_space delay without_delay impulse ports step to_network""",
    "Interval": "admits contains",
    "Fits": """changes evaluate items mode_shapes modes name samples status summary time_constants to_dataset
        track_modes""",
}
OTHER_NAMES = "Status Fits Summary DamagedResult JobError NoFit StoreInUse UsageError"
SUMMARY = """total fitted skipped status seconds input_bytes output_bytes degree worst_error worst_row reasons
    worker_seconds blocks tasks settings quality concerns distrusted earlier_fitter kept"""
# Stores keep these as their positions.
CODES = [
    (CONCERNS, "large_error spike unbounded overfit few_samples outliers unstable constraint"),
    (QUALITIES, "unknown good doubtful poor"),
    (STATUSES, "pending converged noise_floor max_terms stalled invalid missing failed"),
    ([name or "none" for name in PASSIVE], "none S Z Y"),
]

_CLUSTER = "lease workers memory-limit scheduler tls-ca-file tls-cert tls-key timeout"
COMMANDS = {
    "demo": "keep responses workers engine json",
    "import": """parameter labels dates output columns units phase decimal encoding points values json
        row-per-file records rate window""",
    "fit": f"""config values points sample-dim shared units sample-weights weight-kind derivatives method rtol
        max-terms degree interval symmetry cleanup interpolate chordal weight-rows-only refine chunk-rows
        relative stable pin-dc output group overwrite trust-finished engine block-rows block-memory strict
        json log-format band bounded passive refresh fail-on-poor no-cleanup no-interpolate no-chordal
        no-weight-rows-only no-refine no-relative no-stable no-pin-dc no-bounded modal no-modal recheck
        input poles at-infinity delay entry-weights {_CLUSTER}""",
    "status": "runs group strict fail-on-poor json",
    "verify": f"repair source group json {_CLUSTER}",
    "report": "reference given false-alarm-rate output along by overwrite group",
    "eval": f"output linear log at max-size overwrite group json {_CLUSTER}",
    "export": """output format row name linear log at parameter reference max-size overwrite group workers
        given false-alarm-rate fail-on-alarm seen uncertainty along by reference-pin
        memory-limit scheduler tls-ca-file tls-cert tls-key timeout""",
}


def public(name):
    return getattr(aaa_core if name in aaa_core.__all__ else aaa_pipeline, name)


def test_nothing_becomes_public_or_private_by_accident():
    assert {*aaa_core.__all__, *aaa_pipeline.__all__} == {*CALLS, *OTHER_NAMES.split()}
    assert [status.value for status in aaa_core.Status] == [
        "converged",
        "noise_floor",
        "max_terms",
        "stalled",
    ]
    for name, members in MEMBERS.items():
        assert {member for member in dir(public(name)) if not member.startswith("_")} == set(members.split())


@pytest.mark.parametrize("name", CALLS | METHODS)
def test_released_calls_still_bind(name):
    positional, keywords = (part.split() for part in (CALLS | METHODS)[name].split("|"))
    owner, _, method = name.partition(".")
    called = getattr(public(owner), method) if method else public(owner)
    positional = ["self", *positional] if method else positional
    bound = inspect.signature(called).bind(*positional, **dict.fromkeys(keywords))
    assert list(bound.arguments)[: len(positional)] == positional
    assert set(keywords) <= set(bound.arguments)


def test_released_fields_are_still_there():
    fit = aaa_core.aaa([0.0, 1, 2], [1.0, 1, 1], engine="numpy")
    assert set(CALLS["Fit"].replace("|", "").split()) <= set(dir(fit))
    fields = [field.name for field in dataclasses.fields(aaa_pipeline.Summary)]
    assert fields[: len(SUMMARY.split())] == SUMMARY.split()
    assert {"to_dict", "without_fit"} <= set(dir(aaa_pipeline.Summary))


def test_stored_codes_keep_their_meanings():
    for words, released in CODES:
        assert list(words)[: len(released.split())] == released.split()
    assert [CONCERN_BITS[name] for name in CONCERNS] == [2**k for k in range(len(CONCERNS))]


@pytest.mark.parametrize("name", COMMANDS)
def test_released_options_are_still_there(name):
    command = typer.main.get_command(build_app()).commands[name]
    offered = {option for parameter in command.params for option in parameter.opts + parameter.secondary_opts}
    assert {f"--{option}" for option in COMMANDS[name].split()} <= offered
    assert "-o" in offered or "output" not in COMMANDS[name].split()
