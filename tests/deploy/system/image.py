"""Carry out deploy/Dockerfile without a Docker engine: `python -m tests.deploy.system.image FOLDER`.

This host's own root stands in for the base image, under an overlay that takes every change. Only the
instructions that the Dockerfile uses are known. Run it as root, in a mount namespace of its own.
"""

import json
import os
import shlex
import shutil
import string
import subprocess
import sys
from pathlib import Path

TOP = Path(__file__).resolve().parents[3]
BASE_PATH = "/usr/bin:/usr/sbin:/bin:/sbin"


def mount_stage(folder):
    """A stage's root: the host's, with the stage's changes on top."""
    for name in ("changes", "work", "root"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    layers = f"lowerdir=/,upperdir={folder}/changes,workdir={folder}/work"
    subprocess.run(["mount", "-t", "overlay", "overlay", "-o", layers, folder / "root"], check=True)
    return folder / "root"


def as_user(user):
    uid, gid = user.split(":")
    return ["/usr/bin/setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups"]


def instructions():
    for line in (TOP / "deploy/Dockerfile").read_text().replace("\\\n", " ").splitlines():
        if line.strip() and not line.startswith("#"):
            yield line.split(maxsplit=1)


def copy(words, root, stages):
    flags = dict(word[2:].split("=") for word in words if word.startswith("--"))
    *sources, target = (word for word in words if not word.startswith("--"))
    admitted = (TOP / "deploy/Dockerfile.dockerignore").read_text().splitlines()
    for name in sources:
        assert "from" in flags or f"!{name}" in admitted, f"{name} is not in the build context"
        source = stages.get(flags.get("from"), TOP) / name.lstrip("/")
        made = root / target.lstrip("/")
        if source.is_dir():
            ignore = None if "from" in flags else shutil.ignore_patterns("__pycache__")
            shutil.copytree(source, made, symlinks=True, ignore=ignore, dirs_exist_ok=True)
        else:
            made.mkdir(parents=True, exist_ok=True)
            made = shutil.copy2(source, made)
        subprocess.run(["chown", "-hR", flags.get("chown", "0:0"), made], check=True)


def build(folder):
    stages, arguments = {}, {}
    config = {"env": {}}
    for instruction, text in instructions():
        words = shlex.split(string.Template(text).safe_substitute(arguments | config["env"]))
        if instruction == "FROM":
            name = words[2] if len(words) == 3 else "final"
            root = stages[name] = mount_stage(folder / name)
            config = {"env": {"PATH": BASE_PATH}, "user": "0:0", "workdir": "/"}
        elif instruction in ("ARG", "ENV"):
            (arguments if instruction == "ARG" else config["env"]).update(w.split("=", 1) for w in words)
        elif instruction in ("USER", "WORKDIR"):
            config[instruction.lower()] = text
        elif instruction == "CMD":
            config["command"] = json.loads(text)
        elif instruction == "COPY":
            copy(words, root, stages)
        else:
            assert instruction == "RUN", f"{instruction} is not known here"
            inside = ["bwrap", "--bind", root, "/", "--dev", "/dev", "--proc", "/proc", "--chdir", "/"]
            # The host's variables go along, for pip's settings.
            env = os.environ | {"HOME": "/", "TMPDIR": "/tmp"} | arguments | config["env"]
            subprocess.run([*inside, *as_user(config["user"]), "sh", "-c", text], env=env, check=True)
    (folder / "config.json").write_text(json.dumps(config))


if __name__ == "__main__":
    build(Path(sys.argv[1]))
