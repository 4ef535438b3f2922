"""A real one-node SLURM, in a network namespace that has nothing but loopback."""

import contextlib
import os
import socket
import subprocess
import time

from harness.commands import kill_all

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
KillOnBadExit=1
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


class Slurm:
    def __init__(self, home, namespace):
        self._enter = ["nsenter", f"--net=/proc/{namespace}/ns/net"]
        self._environment = os.environ | {
            "SLURM_CONF": f"{home}/slurm.conf",
            "OMPI_MCA_oob_tcp_if_include": "lo",
        }

    def start(self, *words):
        command = [*self._enter, *map(str, words)]
        quiet = subprocess.DEVNULL
        return subprocess.Popen(command, env=self._environment, stdout=quiet, stderr=quiet)

    def run(self, *words, status=0):
        command = [*self._enter, *map(str, words)]
        done = subprocess.run(
            command, env=self._environment, capture_output=True, text=True, timeout=180
        )
        assert status is None or done.returncode == status, done.stderr
        return done

    def submit(self, *words):
        return self.run("sbatch", "--parsable", *words).stdout.strip()

    def job(self, number):
        words = self.run("scontrol", "show", "job", number).stdout.split()
        return dict(word.split("=", 1) for word in words if "=" in word)

    def wait_until(self, condition, seconds=240):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, self.run("squeue").stdout
            time.sleep(0.3)

    def wait_for_empty_queue(self):
        self.wait_until(lambda: not self.run("squeue", "--noheader").stdout)


@contextlib.contextmanager
def one_node_cluster(home):
    host = socket.gethostname().partition(".")[0]
    (home / "slurm.conf").write_text(CONFIGURATION.format(host=host, home=home))
    for name in ("state", "spool"):
        (home / name).mkdir()
    (home / "munge.key").write_bytes(os.urandom(128))
    (home / "munge.key").chmod(0o600)
    files = {name: f"{home}/munge.{name}" for name in ("key", "pid", "log", "seed")}

    with contextlib.ExitStack() as stack:
        holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo ready; exec sleep infinity"],
            stdout=subprocess.PIPE,
        )
        stack.callback(kill_all, holder)
        assert holder.stdout.readline(), "a network namespace needs root"
        slurm = Slurm(home, holder.pid)
        slurm.run("ip", "link", "set", "lo", "up")
        slurm.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # or no name resolves
        munge = ["munged", "--foreground", "--force", f"--socket={home}/munge.socket"]
        munge += [f"--{name}-file={path}" for name, path in files.items()]
        stack.callback(kill_all, slurm.start(*munge))
        slurm.wait_until((home / "munge.socket").exists, seconds=30)
        for daemon in ("slurmctld", "slurmd"):
            stack.callback(kill_all, slurm.start(daemon, "-D"))
        stack.callback(slurm.run, "scancel", "--user=root", status=None)
        slurm.wait_until(lambda: "idle" in slurm.run("sinfo", status=None).stdout, seconds=60)
        yield slurm
