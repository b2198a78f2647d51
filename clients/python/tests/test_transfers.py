import io
import json
import os
import random

import pytest
from support import Request, capture, execution_fields, is_transfer, refused

from threadseal import verify_container

LARGE = random.Random(1).randbytes(5 * 2**20)


class Pipe(io.RawIOBase):
    """Cannot seek, and gives a little at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def read(self, size=-1):
        return self.data.read(min(size, 999))


def flipped(status, headers, body):
    return status, headers, bytes([body[0] ^ 1]) + body[1:]


@pytest.mark.parametrize("size", [0, 5, len(LARGE)])
def test_a_blob_is_the_same_from_bytes_a_path_a_file_or_a_pipe(client, package, tmp_path, size):
    data, path, opened = LARGE[:size], tmp_path / "run 1+2%é.bin", io.BytesIO(b"skip" + LARGE[:size])
    path.write_bytes(data)
    opened.seek(4)
    (bundle_hash,) = {client.capture_blob(package, content).bundle_hash for content in (data, path, opened, Pipe(data))}
    client.save_blob(package, bundle_hash, tmp_path / "copy")
    assert client.read_blob(package, bundle_hash) == (tmp_path / "copy").read_bytes() == data


def test_an_upload_of_several_parts(gateway, package):
    """A local store takes one part, so the gateway asks for three, as S3 would, and joins them."""
    parts, upload = {}, {}

    def like_s3(request):
        if request.method == "PUT":
            parts[request.path] = request.body
            if len(parts) < 3:
                return 200, {}, b""
            return gateway.forward(Request("PUT", upload["urls"][0], {}, b"".join(parts.values())))
        answer = gateway.forward(request)
        if not request.path.endswith("/uploads"):
            return answer
        upload.update(json.loads(answer[2])["data"])
        data = {**upload, "partSize": 2 * 2**20, "urls": [f"{gateway.url}/{number}" for number in range(3)]}
        return 200, {}, json.dumps({"ok": True, "data": data}).encode()

    gateway.rule = like_s3
    with gateway.client() as client:
        assert client.read_blob(package, client.capture_blob(package, LARGE).bundle_hash) == LARGE
    assert [len(part) / 2**20 for part in parts.values()] == [2, 2, 1]


def test_transfers_get_over_a_broken_connection(gateway, pauses, package):
    with gateway.client() as client:
        gateway.spoil(is_transfer, lambda *_: None)
        bundle_hash = client.capture_blob(package, LARGE).bundle_hash
        gateway.spoil(is_transfer, lambda status, _, body: (status, {"content-length": len(body)}, body[:100_001]))
        assert client.read_blob(package, bundle_hash) == LARGE
    assert len(pauses) == 2


def test_a_job_whose_start_is_sent_twice_still_succeeds(gateway, client, package):
    def lose_once_done(status, headers, body):
        assert client.wait_for_job(json.loads(body)["data"]["jobId"]).state == "succeeded"

    gateway.spoil(lambda request: request.path.endswith("/blobs/uploaded"), lose_once_done)
    with gateway.client() as retrying:
        assert client.read_blob(package, retrying.capture_blob(package, LARGE).bundle_hash) == LARGE


def test_a_download_that_misses_its_hash_leaves_the_old_file_alone(gateway, package, tmp_path):
    target = tmp_path / "kept"
    target.write_text("old")
    gateway.spoil(is_transfer, flipped, times=2)
    with gateway.client() as client:
        with refused("ERR_STORE_DAMAGED"):
            client.save_blob(package, client.capture_blob(package, b"bytes").bundle_hash, target)
        with refused("ERR_UNAVAILABLE", "changed on its way"):
            client.export_package(package, target)
    assert (os.listdir(tmp_path), target.read_text()) == (["kept"], "old")


def test_bad_files_are_named(client, package, tmp_path):
    with refused("ERR_INVALID_INPUT", "Cannot read .*absent: No such file"):
        client.capture_blob(package, tmp_path / "absent")
    with refused("ERR_INVALID_INPUT", "binary mode"):
        client.capture_blob(package, io.StringIO("text"))
    with refused("ERR_INVALID_INPUT", "not a blob"):
        client.read_blob(package, capture(client, package, 1).bundle_hash)
    for path in (tmp_path, tmp_path / "absent/p.tseal"):
        with refused("ERR_INVALID_INPUT", "Cannot write"):
            client.export_package(package, path)
    with refused("ERR_PACKAGE_NOT_FOUND"):
        client.export_package("absent", tmp_path / "p.tseal")
    assert os.listdir(tmp_path) == []


def test_history_moves_to_another_store(client, other_client, package, tmp_path):
    made, keys, path = (
        client.record_execution(**execution_fields(client, package)),
        client.get_public_keys(),
        tmp_path / "p",
    )
    first = client.export_package(package, path)
    assert (first.counts.executions, first.size, first.seal) == (1, path.stat().st_size, client.seal(package))
    assert verify_container(Pipe(path.read_bytes()), keys).origins[0].seal == first.seal
    with refused("ERR_UNTRUSTED"):
        other_client.import_container(path)
    with refused("ERR_CONTAINER_DAMAGED"):
        other_client.import_container(path.read_bytes()[:-1], trust=keys)
    assert other_client.import_container(path, trust=keys).added == first.counts
    assert other_client.replay_execution(made.execution_id).verified

    capture(client, package, "later")
    assert client.export_package(package, path, since=first.seal).counts.artifacts == 1
    assert other_client.import_container(path, allow_untrusted=True).trusted is False
    client.export_package(package, path, revision_hash=made.execution.revision_hash)
    assert verify_container(path, keys).scope == "partial"


def test_a_job_can_be_watched(client, gateway, package):
    capture(client, package, 1)
    job_id = client._api.call("POST", "/audits", {"packageId": package})["jobId"]
    assert client.wait_for_job(job_id).result["intact"] and client.get_job(job_id).kind == "audit"
    gateway.spoil(
        lambda _: True, lambda status, headers, body: (status, headers, body.replace(b"succeeded", b"running"))
    )
    with gateway.client() as waiting, refused("ERR_UNAVAILABLE", "still running"):
        waiting.wait_for_job(job_id, timeout=0)


def test_an_expired_url_is_renewed_and_a_broken_download_goes_on(gateway, package):
    content, met = bytes(range(256)) * 20_000, []

    def rule(request):
        if not is_transfer(request):
            return gateway.forward(request)
        met.append((request.method, "range" in request.headers))
        if len(met) in (1, 3):
            return 403, {}, b"<Error><Code>AccessDenied</Code></Error>"
        status, _, body = gateway.forward(request)
        return (status, {"content-length": len(body)}, body[:1_000_000]) if len(met) == 4 else (status, {}, body)

    gateway.rule = rule
    with gateway.client() as client:
        assert client.read_blob(package, client.capture_blob(package, content).bundle_hash) == content
    assert met == [("PUT", False), ("PUT", False), ("GET", False), ("GET", False), ("GET", True)]
    assert sum(request.path.endswith("/renew") for request in gateway.requests) == 1


def test_a_package_is_named_in_no_path(gateway):
    with gateway.client() as client:
        assert client.list_revisions("100% a?b") == []
    assert [request.path.split("?")[0] for request in gateway.requests] == ["/api/v1/timeline"]
