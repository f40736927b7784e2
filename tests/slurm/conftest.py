"""A real one-node Slurm on loopback, with its own configuration, key and sockets."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import launching
import pytest

from tests.checks import wait_for

CONFIGURATION = """
ClusterName=tests
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=tests Nodes=ALL Default=YES State=UP
"""
SEARCH = f"{os.environ['PATH']}:/usr/sbin"


def free_ports(count):
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in sockets]


@pytest.fixture(scope="session")
def slurm():
    """A function that runs a Slurm command against the cluster and returns its output."""
    if not all(
        shutil.which(name, path=SEARCH) for name in ("munged", "slurmctld", "slurmd", "sbatch")
    ):
        pytest.skip("Slurm is not installed (Debian: slurm-wlm and munge)")
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        folder.chmod(0o755)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        host, user = socket.gethostname().partition(".")[0], getpass.getuser()
        text = CONFIGURATION.format(folder=folder, host=host, user=user, ports=free_ports(2))
        (folder / "slurm.conf").write_text(text)
        cluster = {"SLURM_CONF": str(folder / "slurm.conf")}

        def daemon(name, *options):
            log = cleanup.enter_context((folder / f"{name}.out").open("w"))
            command = [shutil.which(name, path=SEARCH), *options]
            process = subprocess.Popen(
                command, env=launching.environment(cluster), stdout=log, stderr=log
            )
            cleanup.callback(process.wait, 60)
            cleanup.callback(process.terminate)

        def command(*words, env=None, **options):
            return launching.run(*words, env=cluster | (env or {}), timeout=120, **options).stdout

        files = {
            "socket": "munge.socket",
            "key-file": "key",
            "pid-file": "munged.pid",
            "seed-file": "seed",
        }
        daemon(
            "munged", "--foreground", "--force", *(f"--{o}={folder / f}" for o, f in files.items())
        )
        wait_for((folder / "munge.socket").exists)
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D")
        wait_for(
            lambda: command("sinfo", "--noheader", "--format=%T", expect=None).strip() == "idle"
        )
        yield command
        command("scancel", f"--user={user}")
        wait_for(lambda: not command("squeue", "--noheader").strip())
