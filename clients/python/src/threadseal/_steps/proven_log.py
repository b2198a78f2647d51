"""Proves a live store's log against its seal, so that a replay never rests on a table row."""

from collections.abc import Iterator
from itertools import chain
from time import monotonic, sleep
from typing import cast

from .._api import Api
from .._errors import ThreadsealError
from .._json import canonical_json, parse_json
from .._records import Fields, execution_content, hash_json
from .._verify.faults import DamageError
from .._verify.merkle import Tree, leaf_hash
from .._verify.seal import read_seal
from ..models import Seal

# Twice the time within which a store seals by default.
_SEAL_WAIT_SECONDS = 10
_KEPT_KINDS = ("branch", "execution")


def _not_as_sealed(package_id: str) -> ThreadsealError:
    return ThreadsealError("ERR_STORE_DAMAGED", f"The log of {package_id} does not match its seal")


def _unless(api: Api, method: str, route: str, package_id: str, *codes: str) -> Fields | None:
    try:
        return cast(Fields, api.call(method, route, {"packageId": package_id}))
    except ThreadsealError as error:
        if error.code not in codes:
            raise
        return None


def _seal_over_all(api: Api, package_id: str) -> Fields | None:
    """A caller who may not ask for a seal waits for one."""
    last = api.call("GET", "/log", {"packageId": package_id, "order": "newest", "limit": 1})["items"]
    deadline = monotonic() + _SEAL_WAIT_SECONDS
    while monotonic() < deadline:
        seal = _unless(api, "GET", "/seals/latest", package_id, "ERR_NOT_FOUND", "ERR_PACKAGE_NOT_FOUND")
        if not last or (seal and seal["size"] > last[0]["index"]):
            return seal
        if seal := _unless(api, "POST", "/seals", package_id, "ERR_FORBIDDEN"):
            return seal
        sleep(0.25)
    raise ThreadsealError("ERR_UNAVAILABLE", f"The newest entries of {package_id} have no seal yet; try again later")


def _own_seal(api: Api, package_id: str, stated: Fields) -> Seal:
    store = api.call("GET", "/keys", {})
    try:
        seal = read_seal(canonical_json(stated), package_id)
    except DamageError:
        raise _not_as_sealed(package_id) from None
    is_own_key = any(key["publicKey"] == seal.public_key for key in store["keys"])
    if not is_own_key or seal.origin.split("/")[1] != store["storeId"]:
        raise _not_as_sealed(package_id)
    return seal


def proven_entries(api: Api, package_id: str) -> list[Fields]:
    """The package's branch moves and executions, oldest first."""
    if (stated := _seal_over_all(api, package_id)) is None:
        return []
    seal, tree, kept = _own_seal(api, package_id, stated), Tree(), []

    def add(line: bytes, entry: Fields) -> None:
        tree.append(leaf_hash(line))
        if entry.get("kind") in _KEPT_KINDS:
            kept.append(entry)

    end: Fields = {"index": seal.size}
    for item in chain(api.items("/log", {"packageId": package_id}), [end]):
        # A list passes over entries of kinds that the store does not know.
        while tree.size < min(item["index"], seal.size):
            line = api.call("GET", "/proofs/inclusion", {"packageId": package_id, "index": tree.size})["leaf"].encode()
            add(line, parse_json(line))
        if item["index"] >= seal.size:
            break
        add(canonical_json(item["entry"]), item["entry"])
    if tree.root().hex() != seal.root_hash:
        raise _not_as_sealed(package_id)
    return kept


def proven_executions(api: Api, package_id: str, entries: list[Fields]) -> Iterator[Fields]:
    """Exactly those that the entries name."""
    stored = api.items("/executions", {"packageId": package_id})
    for entry in entries:
        if entry["kind"] == "execution":
            execution = next(stored, None)
            if execution is None or hash_json(execution_content(execution)) != entry["digest"]:
                raise _not_as_sealed(package_id)
            yield execution
