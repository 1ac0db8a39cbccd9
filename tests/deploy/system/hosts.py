"""Hosts in network namespaces on one bridge, and the image's containers on them."""

import itertools
import json
import subprocess

import psutil

from tests.deploy.tls import admits
from tests.pipeline.stores import wait_until

from .image import as_user, mount_stage

GATEWAY = "192.0.2.1"  # this process, in a range kept for documentation


def ip(command):
    return subprocess.run(["ip", *command.split()], check=True, capture_output=True, text=True).stdout


class Host:
    _numbers = itertools.count(2)

    def __init__(self):
        number = next(self._numbers)
        self.name, self.address = f"host{number}", f"192.0.2.{number}"
        ip(f"netns add {self.name}")
        ip(f"link add {self.name} up master bridge type veth peer name eth0 netns {self.name}")
        for step in (f"address add {self.address}/24 dev eth0", "link set eth0 up", "link set lo up"):
            ip(f"-n {self.name} {step}")

    def cut_off(self):
        """Drop every packet, and tell neither side."""
        ip(f"link set {self.name} nomaster")

    def reconnect(self):
        ip(f"link set {self.name} master bridge")

    def open_ports(self):
        """The TCP ports that listen beyond loopback."""
        local = [line.split()[3] for line in ip(f"netns exec {self.name} ss -Hltn").splitlines()]
        return {int(address.rpartition(":")[2]) for address in local if not address.startswith("127.")}

    def check_ports(self, count, tls, besides=()):
        wait_until(lambda: len(self.open_ports() - set(besides)) >= count)
        ports = self.open_ports() - set(besides)
        assert len(ports) == count
        for port in ports:
            assert admits((self.address, port), tls)
            assert not admits((self.address, port))


class Container:
    def __init__(self, command, log):
        self._out, self._err = log.with_suffix(".out"), log.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err)

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    @property
    def running(self):
        return self.process.poll() is None

    def signal(self, number):
        for process in psutil.Process(self.process.pid).children(recursive=True):
            process.send_signal(number)

    def ends_with(self, code):
        assert self.process.wait(400) == code, self.out + self.err
        return self


class Image:
    def __init__(self, folder):
        self.root = mount_stage(folder / "final")
        self.config = json.loads((folder / "config.json").read_text())

    def mount_point(self, target, folder=True):
        point = self.root / target.lstrip("/")
        if not point.exists():
            point.parent.mkdir(parents=True, exist_ok=True)
            point.mkdir() if folder else point.touch()
        return target


class Site:
    """One test's hosts and containers."""

    def __init__(self, image, folder):
        self.image, self.folder, self.containers = image, folder, []
        self._numbers = itertools.count()
        (folder / "hosts").write_text("127.0.0.1 localhost\n")
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")

    def host(self, *names):
        host = Host()
        with (self.folder / "hosts").open("a") as file:
            print(host.address, host.name, *names, file=file)
        return host

    def volume(self, user, mode=0o755):
        (folder := self.folder / f"volume{next(self._numbers)}").mkdir()
        folder.chmod(mode)
        return give(folder, user)

    def start(self, host, command, *, user=None, env=None, writable=None, readable=None, workdir=None):
        """Run a command in the image, whose root is read-only. Only the mounts in `writable` are not."""
        config = self.image.config
        line = ["ip", "netns", "exec", host.name, "bwrap", "--die-with-parent", "--unshare-pid"]
        line += ["--unshare-uts", "--hostname", host.name, "--ro-bind", self.image.root, "/"]
        line += ["--dev", "/dev", "--perms", "1777", "--tmpfs", "/dev/shm", "--proc", "/proc"]
        line += ["--ro-bind", "/sys", "/sys"]
        names = {f"/etc/{name}": self.folder / name for name in ("hosts", "nsswitch.conf")}
        for flag, mounts in (("--bind", writable or {}), ("--ro-bind", names | (readable or {}))):
            for target, source in mounts.items():
                line += [flag, source, self.image.mount_point(target, source.is_dir())]
        line += ["--chdir", workdir or config["workdir"], "--clearenv"]
        for name, value in (config["env"] | (env or {})).items():
            line += ["--setenv", name, value]
        line += [*as_user(user or config["user"]), *map(str, command)]
        self.containers.append(Container(line, self.folder / f"{host.name}-{next(self._numbers)}"))
        return self.containers[-1]

    def close(self):
        for container in self.containers:
            container.process.kill()
            container.process.wait()
            lines = [line for line in (container.out + container.err).splitlines() if '"debug"' not in line]
            print(f"--- {container.process.args[-6:]}", *lines[-12:], sep="\n")


def give(path, user):
    subprocess.run(["chown", "-R", user, path], check=True)
    return path
