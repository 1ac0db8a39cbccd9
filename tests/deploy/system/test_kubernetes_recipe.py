"""The manifests against their schemas, and the pods' commands on hosts of their own."""

import json
import shutil
import subprocess

import pytest
import yaml

from tests.deploy.tls import DEPLOY
from tests.pipeline.stores import wait_until

from .hosts import give

DASK_JOB = yaml.safe_load((DEPLOY / "kubernetes/daskjob.yaml").read_text())
NIGHTLY = list(yaml.safe_load_all((DEPLOY / "kubernetes/nightly.yaml").read_text()))
CLUSTER = DASK_JOB["spec"]["cluster"]["spec"]
PODS = {"job": DASK_JOB["spec"]["job"]["spec"], **{name: CLUSTER[name]["spec"] for name in CLUSTER}}
SERVICE = DASK_JOB["metadata"]["name"] + "-scheduler"  # as the operator names it


def misspelt(document):
    text = json.dumps(document)
    assert "readOnlyRootFilesystem" in text
    return json.loads(text.replace("readOnlyRootFilesystem", "readOnlyRootFileSystem"))


def closed(schema):
    """Kubernetes drops a custom resource's unknown fields in silence; here they are errors."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def test_the_dask_job_meets_the_operators_schema(scratch):
    import jsonschema

    (file,) = (scratch / "tools").glob("lib/*/site-packages/dask_kubernetes/**/crds/daskjob.yaml")
    definition = yaml.safe_load(file.read_text())["spec"]
    (version,) = definition["versions"]
    assert DASK_JOB["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert DASK_JOB["kind"] == definition["names"]["kind"]
    validator = jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))
    validator.validate(DASK_JOB["spec"])
    assert not validator.is_valid(misspelt(DASK_JOB["spec"]))


@pytest.mark.parametrize("version", [["-k", "1.31"], []], ids=["1.31", "newest"])
def test_the_schedule_and_the_operators_pods_meet_the_api_schemas(scratch, tmp_path, version):
    def passes(documents):
        (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(documents))
        command = [scratch / "tools/bin/kubernetes-validate", "--strict", *version, tmp_path / "all.yaml"]
        print(out := subprocess.run(command, capture_output=True, text=True).stdout)
        return out.count(" passed for ")  # an unknown kind is only a warning

    made = [("Pod", spec) for spec in PODS.values()] + [("Service", CLUSTER["scheduler"]["service"])]
    documents = NIGHTLY + [
        {"apiVersion": "v1", "kind": k, "metadata": {"name": "x"}, "spec": s} for k, s in made
    ]
    assert passes(documents) == len(documents)
    assert passes([misspelt(NIGHTLY[0])]) == 0


def start_pod(site, host, pod, sources, *options):
    (container,) = pod["containers"]
    assert container["securityContext"]["readOnlyRootFilesystem"]
    user = "{runAsUser}:{runAsGroup}".format_map(pod["securityContext"])
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    mounts = {"writable": {}, "readable": {}}
    for mount in container["volumeMounts"]:
        source = site.volume("0:0", 0o777) if "emptyDir" in volumes[mount["name"]] else sources[mount["name"]]
        mounts["readable" if mount.get("readOnly") else "writable"][mount["mountPath"]] = source
    env = {variable["name"]: variable.get("value", host.address) for variable in container.get("env", [])}
    command = [word.replace("$(POD_IP)", env.get("POD_IP", "")) for word in container["command"]]
    return site.start(host, [*command, *options], user=user, env=env, **mounts)


@pytest.fixture
def config_map(site):
    folder = site.volume("0:0")
    for name in ("job.toml", "kubernetes/daskjob.yaml"):
        shutil.copy(DEPLOY / name, folder)
    return folder


def test_the_pods_commands_fit_an_archive(site, archive, tls, config_map):
    """They start in the worst order, and the workers compile the kernel for themselves."""
    group = PODS["job"]["securityContext"]["fsGroup"]
    for file in give(tls, f"0:{group}").iterdir():
        file.chmod(PODS["job"]["volumes"][0]["secret"]["defaultMode"])
    tls.chmod(0o755)
    sources = {"tls": tls, "job": config_map, "data": archive.data_for(site, f"{group}:{group}")}
    hosts = {"job": site.host(), "worker": site.host(), "scheduler": site.host(SERVICE)}
    job = start_pod(site, hosts["job"], PODS["job"], sources)
    wait_until(lambda: "connecting" in job.err or not job.running)
    for name in ("worker", "scheduler"):
        start_pod(site, hosts[name], PODS[name], sources)
    job.ends_with(0)
    archive.check(sources["data"] / "archive.zarr")
    (served,), (offered,) = (
        CLUSTER["scheduler"]["service"]["ports"],
        PODS["scheduler"]["containers"][0]["ports"],
    )
    assert served["targetPort"] == offered["name"]
    assert hosts["scheduler"].open_ports() == {served["port"]} == {offered["containerPort"]}
    hosts["scheduler"].check_ports(1, tls)
    hosts["worker"].check_ports(2, tls)


def test_the_launcher_starts_in_the_image(site, config_map):
    pod = NIGHTLY[0]["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    assert "runs inside a pod" in start_pod(site, site.host(), pod, {"job": config_map}).ends_with(2).err
