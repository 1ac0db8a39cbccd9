"""The image by itself, the systemd units, and the linters."""

import json
import shlex
import shutil
import subprocess

from tests.deploy.tls import DEPLOY


def test_the_linters_pass(scratch):
    tools, scripts = (
        scratch / "tools/bin",
        ["aaa-node", "make-certs", "slurm/fit.sbatch", "../tests/deploy/run.sh"],
    )
    for command in (
        [tools / "hadolint", "Dockerfile"],
        [tools / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml"],
        ["shellcheck", *scripts],
    ):
        subprocess.run(command, cwd=DEPLOY, check=True)


def test_the_images_user_owns_none_of_the_code(site, image):
    host = site.host()
    assert "Usage: aaa" in site.start(host, image.config["command"]).ends_with(0).out
    assert site.start(host, ["id", "-u"]).ends_with(0).out == "10001\n"
    assert not site.start(host, ["find", "/opt/aaa", "!", "-user", "root"]).ends_with(0).out


def test_the_image_fits_without_a_cache_folder(site, image):
    tmp = {"/tmp": site.volume("0:0", 0o1777)}
    command = ["aaa", "demo", "--responses", 20, "--engine", "numba", "--json"]
    demo = site.start(site.host(), command, writable=tmp).ends_with(0)
    assert json.loads(demo.out)["quality"] == {"good": 18, "poor": 2}


def test_the_image_is_compiled_when_it_is_built(site, image):
    cache = shutil.copytree(image.root / "cache", site.volume("0:0", 0o1777), dirs_exist_ok=True)
    script = "from aaa_pipeline.fitting.compiling import _rehearse\n"
    script += "for method in 'aaa', 'response': _rehearse(method, lambda: print('compiling', method))"
    mounts = {"/cache": cache, "/tmp": site.volume("0:0", 0o1777)}
    assert site.start(site.host(), ["python", "-c", script], writable=mounts).ends_with(0).out == ""


def test_systemd_accepts_the_units(site):
    units = shutil.copytree(DEPLOY / "systemd", site.folder / "units")
    command = ["systemd-analyze", "verify", "/srv/aaa-fit@archive.service", "/srv/aaa-fit@archive.timer"]
    mounts = {"writable": {"/tmp": site.volume("0:0", 0o1777)}, "readable": {"/srv": units}}

    def complaints():
        verify = site.start(site.host(), command, user="0:0", **mounts)
        return verify.process.wait(400), verify.out + verify.err

    assert complaints() == (0, "")
    with (units / "aaa-fit@.service").open("a") as file:
        file.write("ProtectHom=yes\n")
    assert "ProtectHom" in complaints()[1]


def test_the_units_command_needs_no_more_than_it_may_write(site, archive):
    text = (
        (DEPLOY / "systemd/aaa-fit@.service").read_text().replace("%i", "archive").replace("%C", "/var/cache")
    )
    unit = dict(line.split("=", 1) for line in text.splitlines() if "=" in line and not line.startswith("#"))
    user = "990:990"
    data, cache = archive.data_for(site, user), site.volume(user)
    writable = {
        unit["ReadWritePaths"]: data,
        f"/var/cache/{unit['CacheDirectory']}": cache,
        "/tmp": site.volume("0:0", 0o1777),
    }
    env = {"HOME": "/nonexistent", "PATH": "/usr/bin"} | dict([unit["Environment"].split("=")])
    readable = {"/etc/aaa/archive.toml": DEPLOY / "job.toml"}
    command = shlex.split(unit["ExecStart"])
    site.start(
        site.host(), command, user=user, env=env, writable=writable, readable=readable, workdir="/"
    ).ends_with(0)
    archive.check(data / "archive.zarr")
    assert list(cache.rglob("*.nbc"))
