import contextlib
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from tests.deploy.tls import DEPLOY, make_certs
from tests.pipeline.stores import result_bytes

from .hosts import GATEWAY, Image, Site, give, ip


@pytest.fixture(scope="session", autouse=True)
def scratch():
    if "AAA_DEPLOY_SCRATCH" not in os.environ or [name for _, name in socket.if_nameindex()] != ["lo"]:
        pytest.exit("run these tests with `make test-deploy`, which confines them", 2)
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)  # for the namespaces' names
    for step in (
        "link set lo up",
        "link add name bridge up type bridge",
        f"address add {GATEWAY}/24 dev bridge",
    ):
        ip(step)
    return Path(os.environ["AAA_DEPLOY_SCRATCH"])


@pytest.fixture(scope="session")
def image(scratch):
    return Image(scratch / "image")


@pytest.fixture
def site(image, tmp_path):
    with contextlib.closing(Site(image, tmp_path)) as site:
        yield site


@pytest.fixture
def tls(tmp_path):
    return make_certs(tmp_path / "tls")


class Archive:
    """A store, its fits by the image alone under the example job file, and the cache that this left."""

    rows = 8000

    def __init__(self, site):
        user, host = site.image.config["user"], site.host()
        self._data, self._cache = site.volume(user), site.volume(user, 0o1777)
        mounts = {"/data": self._data, "/cache": self._cache, "/tmp": site.volume(user)}
        make = "from aaa_pipeline.cli.sample_archive import write_sample_archive as write\n"
        make += f"write('archive.zarr', {self.rows})"
        site.start(host, ["python", "-c", make], writable=mounts).ends_with(0)
        fit = ["aaa", "fit", "--config", "/etc/job.toml", "--output", "/data/fits.zarr"]
        site.start(host, fit, writable=mounts, readable={"/etc/job.toml": DEPLOY / "job.toml"}).ends_with(0)
        self._fits = result_bytes(self._data / "fits.zarr")

    def check(self, store):
        """Its fits are the same, bit for bit."""
        found = result_bytes(store)
        differing = [name for name in self._fits | found if found.get(name) != self._fits.get(name)]
        assert not differing

    def data_for(self, site, user):
        data = site.volume(user)
        shutil.copytree(self._data / "archive.zarr", data / "archive.zarr")
        return give(data, user)

    def cache_for(self, site, user):
        assert list(self._cache.rglob("*.nbc")), "the image kept no compiled code"
        return give(shutil.copytree(self._cache, site.volume(user), dirs_exist_ok=True), user)


@pytest.fixture(scope="session")
def archive(image, tmp_path_factory):
    with contextlib.closing(Site(image, tmp_path_factory.mktemp("archive"))) as site:
        return Archive(site)
