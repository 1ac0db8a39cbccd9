"""The coordinator's writes: create a result, start it afresh, or resize it. Any step may be cut short."""

import contextlib
import re
import uuid
from dataclasses import replace
from functools import partial
from typing import Any

from .. import log
from ..errors import DamagedResult, UsageError
from ..options import setting_text
from . import hierarchy
from .coordinates import Coordinate, copy_coordinate, mirror_key
from .format import ASSESSMENT, COMMITS, INDEX, LEDGER, Block, Manifest, array_documents, stored_names
from .hierarchy import DOCUMENTS, join
from .index import Index
from .location import Folder, Location
from .result import Result, read_manifest
from .source import listing


def inspect_target(location: Location, group: str) -> Manifest | None:
    """The result that is there, if any. Refuses a place that holds something else."""
    if isinstance(location, Folder) and location.path().is_file():
        raise UsageError(f"{location} is a file, not a store")
    if hierarchy.root_format(location) is None:
        # A run killed at its very start leaves the lock's folder and no root.
        started = {group.partition("/")[0], ".zattrs", ".zmetadata", "lost+found"}
        if found := [name for name in location.children() if name not in started and not _is_partial(name)]:
            raise UsageError(f"{location} is not a Zarr group and is not empty: it holds {listing(found)}")
    hierarchy.check_surroundings(location)
    for parent in hierarchy.ancestors(group)[1:]:
        if hierarchy.node_kind(location, parent) == "array" or read_manifest(location, parent):
            raise UsageError(f"{parent!r} in {location} cannot hold a group of fits: pick another group")
    manifest = read_manifest(location, group)
    if manifest is None:
        found = [name for name in location.children(group) if not _is_partial(name)]
        records = (name for name in location.children(join(group, LEDGER)) if not _is_partial(name))
        ours = found == [LEDGER] and set(records) <= {"lock", "holder"}
        if found and not ours:
            raise UsageError(f"{group!r} in {location} holds something other than fits: pick another group")
    return manifest


def _is_partial(name: str) -> bool:
    return name.endswith(".partial")


def check_settings(where: str, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    differences = [
        f"{name} was {setting_text(stored, name)} and is now {setting_text(wanted, name)}"
        for name in stored | wanted
        if stored.get(name) != wanted.get(name)
    ]
    if differences:
        raise UsageError(
            f"{where} holds fits with other settings: {'; '.join(differences)}. "
            "Use --overwrite to replace them, or --group to keep both"
        )


def prepare(
    asked: Result, coordinates: list[Coordinate], overwrite: bool, new_blocks: bool, recheck: bool
) -> Result:
    """Make the group ready for the blocks that the run, which holds the lock, has `asked` for.

    A result that can be resumed keeps its own block shape, unless `new_blocks`.
    """
    location, group, zarr_format, wanted = asked.location, asked.group, asked.zarr_format, asked.manifest
    hierarchy.create_parents(location, group, zarr_format)
    old = read_manifest(location, group)
    same_form = old and old.layout == wanted.layout and not new_blocks
    if old and not overwrite:
        check_settings(f"{location}/{group}", old.settings, wanted.settings)
        if not same_form:
            log.warn(
                "restart", "the dimensions or the type of the input changed, so every row is fitted again"
            )
    if old and old.ready and same_form and not overwrite:
        kept: Any = {
            name: getattr(old, name) for name in ("block_shape", "first_shape", "generation", "ready")
        }
        manifest = replace(wanted, **kept)
        found = replace(asked, manifest=old)
        _drop_rows(found, manifest)
        _drop_stale_assessments(found)
    else:
        manifest = replace(wanted, first_shape=wanted.shape, generation=uuid.uuid4().hex)
        _clear(replace(asked, manifest=manifest))

    result = replace(asked, manifest=manifest)
    copied = location.each(lambda one: copy_coordinate(result, one, recheck), coordinates)
    digests = dict(zip(stored_names((one.name for one in coordinates), wanted.settings), copied, strict=True))
    for name in set(old.coordinates if old else ()) - set(digests):
        _delete_array(result, name)
        location.delete(mirror_key(result, name))
    result = replace(result, manifest=replace(manifest, coordinates=digests, ready=True, assessed=True))
    write_metadata(result)
    return result


def write_metadata(result: Result) -> None:
    if result.manifest.assessed:
        subgroup = hierarchy.group_documents(result.zarr_format, {})
        hierarchy.write_documents(result.location, result.key(ASSESSMENT), subgroup)
    arrays = array_documents(result.manifest, result.zarr_format)
    result.location.each(
        lambda name: hierarchy.write_documents(result.location, result.key(name), arrays[name]), arrays
    )
    _write_manifest(result)
    hierarchy.refresh_consolidated(result.location, result.group, result.zarr_format)


def _write_manifest(result: Result, least_format: int = 0) -> None:
    attributes = result.manifest.to_attributes()
    attributes["aaa_format"] = max(attributes["aaa_format"], least_format)
    documents = hierarchy.group_documents(result.zarr_format, attributes)
    hierarchy.write_documents(result.location, result.group, documents)


def _clear(result: Result) -> None:
    """The new manifest voids every commit record at one stroke; the rest is tidying."""
    # Plain Zarr readers see the old fits until they are gone, so their format is stated until then.
    _write_manifest(result, hierarchy.attributes(result.location, result.group).get("aaa_format", 0))
    result.location.each(result.location.delete_tree, [result.key(COMMITS), result.key(INDEX)])
    names = set(result.location.children(result.group)) - {LEDGER, *DOCUMENTS}
    if "status" in names:
        _delete_array(result, "status")
    others = sorted(name for name in names if name != "status" and not _is_partial(name))
    result.location.each(partial(_delete_array, result), others)


def _delete_array(result: Result, name: str) -> None:
    for document in ("zarr.json", ".zarray"):
        result.location.delete(result.key(name, document))
    result.location.delete_tree(result.key(name))


def _drop_rows(old: Result, new: Manifest) -> None:
    """Remove the blocks that lose rows to a shrunk source, lest those rows return when it grows again."""
    if all(now >= before for now, before in zip(new.shape, old.manifest.shape, strict=True)):
        return

    def drop(block: Block) -> None:
        if any(
            now < before for now, before in zip(new.extent(block), old.manifest.extent(block), strict=True)
        ):
            old.uncommit(block)
            for key in old.chunk_keys(block).values():
                old.location.delete(key)

    old.location.each(drop, old.manifest.blocks())


def _drop_stale_assessments(result: Result) -> None:
    """Version 0.1 refits a block without touching its assessment, which plain Zarr readers would believe."""
    if result.manifest.assessed or not result.location.children(result.key(ASSESSMENT)):
        return
    index = Index(result)

    def drop(block: Block) -> None:
        with contextlib.suppress(DamagedResult):  # the run refits it
            vouched = (index.record(block) or {}).get("chunks", {})
            keys = result.chunk_keys(block)
            for name in set(result.manifest.assessment) - set(vouched):
                result.location.delete(keys[name])

    result.location.each(drop, result.manifest.blocks())


def sweep(result: Result) -> None:
    """Remove the temporary files that killed writers left."""
    if isinstance(result.location, Folder):
        location = result.location
        above = [
            join(parent, name)
            for parent in hierarchy.ancestors(result.group)
            for name in location.children(parent)
        ]
        # zarr's own temporary files, which may be a producer's, are named differently.
        ours = [key for key in above if re.search(r"(zarr\.json|\.z[a-z]+)\.\w{32}\.partial$", key)]
        for key in [*ours, *(result.key(key) for key in location.keys(result.group) if _is_partial(key))]:
            location.delete(key)
