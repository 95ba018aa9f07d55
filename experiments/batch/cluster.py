"""A real Slurm with one node, on loopback. It needs Debian's slurm-wlm and munge."""

import getpass
import ipaddress
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

SETTINGS = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
MessageTimeout=4
KillWait=3
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
NodeName={host} NodeAddr={address} CPUs=16 RealMemory=64000
PartitionName=compute Nodes=ALL Default=YES PriorityTier=1
PartitionName=urgent Nodes=ALL PriorityTier=2
PartitionName=closed Nodes=ALL State=DOWN
"""


def _free_port(address):
    with socket.socket() as probe:
        probe.bind((address, 0))
        return probe.getsockname()[1]


class Cluster:
    """A context manager. Within it, Slurm's commands in this process and its children reach this cluster."""

    def __enter__(self):
        self.host = socket.gethostname().partition(".")[0]
        address = socket.gethostbyname(self.host)
        if not ipaddress.ip_address(address).is_loopback:
            raise SystemExit(f"Slurm listens on the address of {self.host}, which must be a loopback one")
        self.folder = folder = Path(tempfile.mkdtemp(prefix="slurm-", dir="/tmp"))
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        facts = {"host": self.host, "address": address, "user": getpass.getuser(), "folder": folder}
        ports = _free_port(address), _free_port(address)
        (folder / "slurm.conf").write_text(SETTINGS.format(**facts, ports=ports))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        self._before, self._daemons = os.environ.get("SLURM_CONF"), {}
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        try:
            files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
            self.start("munged", "-F", *(f"--{flag}={folder}/munge.{end}" for flag, end in files.items()))
            self._until((folder / "munge.socket").exists)
            self.start("slurmctld", "-D")
            self.start("slurmd", "-D")
            self._until(lambda: self.ask("sinfo", "-h", "-p", "compute", "-o", "%t", check=False) == "idle")
        except BaseException:
            self.__exit__()
            raise
        return self

    def _until(self, condition):
        deadline = time.monotonic() + 90
        while not condition():
            logs = [path.read_text()[-1500:] for path in self.folder.glob("*.log")]
            assert time.monotonic() < deadline, "\n".join(["Slurm is not ready:", *logs])
            time.sleep(0.2)

    def start(self, daemon, *arguments):
        program = shutil.which(daemon, path=f"{os.environ['PATH']}:/usr/sbin")
        with (self.folder / f"{daemon}.log").open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._daemons[daemon] = subprocess.Popen([program, *arguments], start_new_session=True, **streams)

    def stop(self, daemon):
        process = self._daemons.pop(daemon)
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

    def ask(self, *words, check=True):
        done = subprocess.run(list(map(str, words)), capture_output=True, text=True, cwd=self.folder)
        assert not (check and done.returncode), done.stderr
        return done.stdout.strip()

    def jobs(self, states="PD,R,S,CG,CF"):
        return self.ask("squeue", "-h", "-t", states, "-o", "%i").split()

    def clear(self):
        if ids := self.jobs():
            self.ask("scancel", *ids)
        self._until(lambda: not self.jobs())

    def __exit__(self, *_):
        try:
            if len(self._daemons) == 3 and all(each.poll() is None for each in self._daemons.values()):
                self.clear()
        finally:
            for daemon in sorted(self._daemons, reverse=True):
                self.stop(daemon)
            os.environ.pop("SLURM_CONF")
            os.environ.update({"SLURM_CONF": self._before} if self._before else {})
            shutil.rmtree(self.folder, ignore_errors=True)
