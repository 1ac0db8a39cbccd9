"""An S3 endpoint on loopback that delays and logs requests, with SeaweedFS or a dictionary behind it."""

import asyncio
import contextlib
import hashlib
import multiprocessing
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from email.utils import format_datetime
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

HOST, BUCKET = "127.0.0.1", "bench"
KEYS = {"AWS_ACCESS_KEY_ID": "dummy-key-id", "AWS_SECRET_ACCESS_KEY": "dummy-secret-key"}
_PAGE = 1000  # keys in a listing, as on S3
_START_SECONDS = 90  # SeaweedFS first elects its only master, which takes up to half a minute


class Request(NamedTuple):
    method: str
    path: str  # with its query
    start: float
    end: float
    answered: int  # bytes, with the headers


class _Object(NamedTuple):
    data: bytes
    tag: str
    written: datetime


class _Dictionary:
    """As much of S3 as a run uses, at a small part of a real server's CPU. Keys must need no escaping."""

    def __init__(self):
        self._objects = {}

    def answer(self, method, path, headers, body):
        status, facts, data = self._serve(method, path, headers, body)
        lines = "".join(f"{name}: {value}\r\n" for name, value in facts.items())
        head = f"HTTP/1.1 {status} \r\nContent-Length: {len(data)}\r\n{lines}\r\n"
        return head.encode() + (b"" if method == "HEAD" else data)

    def _serve(self, method, path, headers, body):
        address, _, query = path.partition("?")
        key = unquote(address).removeprefix(f"/{BUCKET}/")
        found = self._objects.get(key)
        if "list-type" in query:
            return 200, {}, self._list(dict(parse_qsl(query)))
        if method == "POST" and query.startswith("delete"):
            return 200, {}, self._delete(re.findall("<Key>(.*?)</Key>", body.decode()))
        if query or "range" in headers or method not in ("GET", "HEAD", "PUT"):
            return 501, {}, b""
        if method == "PUT":
            tag = found.tag if found else None
            if (found and "if-none-match" in headers) or headers.get("if-match", tag) != tag:
                return 412, {}, b""
            self._objects[key] = new = _Object(body, f'"{hashlib.md5(body).hexdigest()}"', datetime.now(UTC))
            return 200, {"ETag": new.tag}, b""
        if not found:
            return 404, {}, b""
        return 200, {"ETag": found.tag, "Last-Modified": format_datetime(found.written, True)}, found.data

    def _delete(self, keys):
        for key in keys:
            self._objects.pop(key, None)
        entries = "".join(f"<Deleted><Key>{key}</Key></Deleted>" for key in keys)
        return f"<DeleteResult>{entries}</DeleteResult>".encode()

    def _list(self, query):
        prefix, after = (
            query.get("prefix", ""),
            query.get("continuation-token") or query.get("start-after", ""),
        )
        names = {key for key in self._objects if key.startswith(prefix)}
        if "delimiter" in query:
            names = {prefix + "".join(name.removeprefix(prefix).partition("/")[:2]) for name in names}
        names = sorted(name for name in names if name > after)
        entries = [self._entry(name) for name in names[:_PAGE]]
        if len(names) > _PAGE:
            entries.append(f"<NextContinuationToken>{names[_PAGE - 1]}</NextContinuationToken>")
        # obstore wants entries of one kind side by side.
        return f"<ListBucketResult>{''.join(sorted(entries))}</ListBucketResult>".encode()

    def _entry(self, name):
        if (found := self._objects.get(name)) is None:
            return f"<CommonPrefixes><Prefix>{name}</Prefix></CommonPrefixes>"
        return (
            f"<Contents><Key>{name}</Key><Size>{len(found.data)}</Size><ETag>{found.tag}</ETag>"
            f"<LastModified>{found.written:%Y-%m-%dT%H:%M:%SZ}</LastModified></Contents>"
        )


class _Front:
    """Holds each request for the latency, then has it answered. It runs in a process of its own."""

    def __init__(self, upstream_port, control):
        self._upstream_port, self._control = upstream_port, control
        self._latency, self._log, self._dictionary = 0.0, [], _Dictionary()

    def run(self):
        asyncio.run(self._listen())

    async def _listen(self):
        server = await asyncio.start_server(self._connection, HOST, 0, backlog=4096)
        asyncio.get_running_loop().add_reader(self._control, self._obey)
        self._control.send(server.sockets[0].getsockname()[1])
        await server.serve_forever()

    def _obey(self):
        try:
            self._latency = self._control.recv()
        except EOFError:  # the benchmark was killed
            os._exit(0)
        self._control.send([Request(**entry) for entry in self._log])
        self._log = []

    async def _connection(self, reader, writer):
        entry = {}

        def answer(data):
            # A client sends its next request on a connection only when it has the whole answer.
            entry.update(end=time.monotonic(), answered=entry["answered"] + len(data))
            writer.write(data)

        async def pass_answers(source):
            with contextlib.suppress(ConnectionError):
                while data := await source.read(2**18):
                    answer(data)
            writer.close()

        with contextlib.ExitStack() as stack:
            stack.enter_context(contextlib.suppress(asyncio.IncompleteReadError, ConnectionError))
            stack.callback(writer.close)
            if self._upstream_port:
                answers, upstream = await asyncio.open_connection(HOST, self._upstream_port)
                stack.callback(upstream.close)
                stack.callback(asyncio.create_task(pass_answers(answers)).cancel)
            while True:
                head, start = await reader.readuntil(b"\r\n\r\n"), time.monotonic()
                first, *lines = head.decode().strip().split("\r\n")
                method, path, _ = first.split()
                headers = {name.lower(): value for name, _, value in (one.partition(": ") for one in lines)}
                body = await reader.readexactly(int(headers.get("content-length", 0)))
                entry = {"method": method, "path": unquote(path), "start": start, "end": start, "answered": 0}
                self._log.append(entry)
                await asyncio.sleep(self._latency)
                if self._upstream_port:
                    upstream.write(head + body)
                else:
                    answer(self._dictionary.answer(method, path, headers, body))


class Endpoint:
    def __init__(self, control):
        self._control = control

    @contextlib.contextmanager
    def delayed(self, latency):
        """Add this latency for a while. The list that is yielded gets the requests at the end."""
        requests = []
        self._switch(latency)
        yield requests
        requests += self._switch(0.0)

    def _switch(self, latency):
        self._control.send(latency)
        return self._control.recv()


@contextlib.contextmanager
def endpoint(real):
    """Point this process, and those that it starts from now on, at an empty bucket."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(KEYS, AWS_REGION="us-east-1", AWS_EC2_METADATA_DISABLED="true", NO_PROXY=HOST)
    with _seaweedfs() if real else contextlib.nullcontext() as upstream_port:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_Front(upstream_port, theirs).run, daemon=True)
        process.start()
        theirs.close()
        try:
            os.environ["AWS_ENDPOINT_URL"] = f"http://{HOST}:{ours.recv()}"
            yield Endpoint(ours)
        finally:
            process.kill()
            process.join()


def _free_ports(count):
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


@contextlib.contextmanager
def _seaweedfs():
    """The port of its S3 gateway."""
    weed = shutil.which("weed")
    if not weed:
        sys.exit("SeaweedFS's `weed` is not on the path. conda-forge has it, as seaweedfs.")
    names = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    ports = dict(zip(names, _free_ports(len(names)), strict=True))
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/log", "w") as log:
        options = ports | {
            "dir": folder,
            "ip": HOST,
            "ip.bind": HOST,
            "s3": "true",
            "s3.localSocket": f"{folder}/s3.sock",
            "filer.localSocket": f"{folder}/filer.sock",
            "master.telemetry": "false",
            "master.volumeSizeLimitMB": 256,
            "volume.max": 32,
        }
        # Some versions have further services, whose fixed ports would clash.
        usage = subprocess.run([weed, "server", "-h"], capture_output=True, text=True).stderr
        options |= {name: 0 for name in ("s3.port.iceberg", "s3.port.lance") if f"-{name} " in usage}
        command = [weed, "server", *(f"-{name}={value}" for name, value in options.items())]
        process = subprocess.Popen(command, cwd=folder, env=os.environ | KEYS, stdout=log, stderr=log)
        try:
            if not _create_bucket(ports["s3.port"], process):
                sys.exit(f"SeaweedFS did not start:\n{Path(log.name).read_text()[-2000:]}")
            yield ports["s3.port"]
        finally:
            process.kill()
            process.wait()


def _create_bucket(port, process):
    client = boto3.client(
        "s3",
        endpoint_url=f"http://{HOST}:{port}",
        config=Config(retries={"total_max_attempts": 1}),
        **{name.lower(): value for name, value in KEYS.items()},
    )
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(BotoCoreError, ClientError):
            with contextlib.suppress(client.exceptions.BucketAlreadyOwnedByYou):
                client.create_bucket(Bucket=BUCKET)
            client.put_object(Bucket=BUCKET, Key="ready", Body=b"yes")
            return True
        time.sleep(0.5)
    return False
