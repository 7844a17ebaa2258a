"""Hosts on this machine, each with its own network, processes, name, /home and /tmp.

They share /mnt. Their bridge has no uplink, and no host has a default route.
"""

import shlex
import subprocess
import sys
from pathlib import Path

from tests.sims.running import ROOT, run, wait_until

ADDRESSES = {"head": "10.77.0.1", "worker1": "10.77.0.2", "worker2": "10.77.0.3"}
HOMES = {"own": "/home/own", "first": "/mnt/first", "second": "/mnt/second"}  # by account
_FIRST_UID = 61_000
_VARIABLES = {
    "PATH": f"{sys.base_prefix}/bin:/usr/bin:/bin",
    "PIP_NO_INDEX": "1",
    "PIP_FIND_LINKS": "/mnt/wheels",
    "PIP_COMPILE": "false",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}


class Network:
    def __init__(self, folder, wheels):
        self.folder, self.shared, self.key = folder, folder / "shared", folder / "key"
        self._wheels, self._hosts = wheels, {}

    def start(self):
        (self.shared / "wheels").mkdir(parents=True)
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.key)
        self._write_shared_files()
        _shell("ip link add bridge0 type bridge && ip link set bridge0 up")
        _shell("ip address add 10.77.0.254/24 dev bridge0")
        for name in ADDRESSES:
            self._start_host(name)

    def stop(self):
        for host in self._hosts.values():
            host.kill()
            host.wait()
        for link in (*ADDRESSES, "bridge0"):
            subprocess.run(["ip", "link", "delete", link], capture_output=True)

    def connect(self, name, is_connected):
        run("ip", "link", "set", name, "up" if is_connected else "down")

    def as_root(self, name, command):
        (first,) = self._children(name)
        enter = "nsenter", "-t", first, "-m", "-n", "-p", "-u"
        return run(*enter, "env", "-i", "PATH=/usr/sbin:/usr/bin", "bash", "-ec", command)

    def ssh(self, account, command, status=0):
        options = "-oStrictHostKeyChecking=no", "-oUserKnownHostsFile=/dev/null", "-oLogLevel=ERROR"
        where = f"{account}@{ADDRESSES['head']}"
        return run("ssh", "-i", self.key, *options, where, command, status=status)

    def _children(self, name):
        pid = self._hosts[name].pid
        return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()

    def _write_shared_files(self):
        accounts = [(name, _FIRST_UID + i, home) for i, (name, home) in enumerate(HOMES.items())]
        files = {
            "hosts": "127.0.0.1 localhost\n" + "".join(f"{a} {n}\n" for n, a in ADDRESSES.items()),
            "passwd": Path("/etc/passwd").read_text()
            + "".join(f"{name}:*:{uid}:{uid}::{home}:/bin/bash\n" for name, uid, home in accounts),
            "profile": "",  # Debian's would reset PATH
            "key.pub": self.key.with_suffix(".pub").read_text(),
            "sshd_config": "HostKey /run/key\nAuthorizedKeysFile /mnt/key.pub\nStrictModes no\n"
            "PidFile none\nPasswordAuthentication no\nUseDNS no\n"
            f"SetEnv {' '.join(f'{name}={value}' for name, value in _VARIABLES.items())}\n",
        }
        for name, text in files.items():
            (self.shared / name).write_text(text)

    def _start_host(self, name):
        own = self.folder / name
        for part in ("home", "tmp"):
            (own / part).mkdir(parents=True)
        lines = [
            f"hostname {name}; mount -t tmpfs none /run; mkdir /run/sshd; cp {self.key} /run/key",
            f"mount --bind {self.shared} /mnt; mount --bind {self._wheels} /mnt/wheels",
            "for f in hosts passwd profile; do mount --bind /mnt/$f /etc/$f; done",
            *_with_python_in_reach(
                f"mount --bind {own}/home /home; mount --bind {own}/tmp /tmp; chmod 1777 /tmp"
            ),
            *(_home(account, home) for account, home in HOMES.items()),
            "touch /tmp/mounted",
            "exec 3< <(/usr/sbin/sshd -D -f /mnt/sshd_config); while :; do sleep 1; done",
        ]
        spaces = "--net", "--pid", "--uts", "--ipc", "--mount-proc", "--fork", "--kill-child"
        self._hosts[name] = subprocess.Popen(["unshare", *spaces, "bash", "-ec", "\n".join(lines)])
        wait_until((own / "tmp/mounted").exists, 20)
        (first,) = self._children(name)
        _shell(f"ip link add {name} type veth peer name eth0 netns {first}")
        _shell(f"ip link set {name} master bridge0 up")
        self.as_root(name, f"ip address add {ADDRESSES[name]}/24 dev eth0")
        self.as_root(name, "ip link set eth0 up; ip link set lo up")


def _home(account, home):
    """With the cluster file, no Ray head asks for cloud metadata."""
    return (
        f"mkdir -p {home}; echo 'provider: {{type: local}}' > {home}/ray_bootstrap_config.yaml; "
        f"echo '. ~/.bashrc' > {home}/.profile; touch {home}/.bashrc; chown -R {account} {home}"
    )


def _with_python_in_reach(covering):
    """Python and the project may lie in a private or covered folder, so they are mounted again."""
    paths = sorted({Path(sys.base_prefix), Path(sys.prefix), ROOT})
    closed = {p for path in paths for p in path.parents if not p.stat().st_mode & 0o001}
    texts = [shlex.quote(str(path)) for path in paths]
    for i, path in enumerate(texts):
        yield f"mkdir /run/kept{i}; mount --bind {path} /run/kept{i}"
    yield covering
    for path in map(shlex.quote, map(str, sorted(closed))):
        yield f"mkdir -p {path}; mount -t tmpfs -o mode=755 none {path}"
    for i, path in enumerate(texts):
        yield f"mkdir -p {path}; mount --bind -o ro /run/kept{i} {path}"


def _shell(command):
    run("bash", "-ec", command)
