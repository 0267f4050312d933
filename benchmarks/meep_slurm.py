"""The manual's batch script on a real Slurm: `python benchmarks/meep_slurm.py`, as root.

It needs Debian's slurmctld, slurmd, slurm-client, munge and libpmix-dev. It starts a cluster of one
node in a network namespace of its own, submits the script in docs/clusters.md for a small run, then
kills a rank under srun, with and without our setting. Results go to results/meep_3d.json.
"""

import ctypes
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil

import prismless
from common import ROOT, store
from prismless.testing import small_spec
from prismless_meep import solver

CONFIGURATION = """
ClusterName=private
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
"""
HANG_TIMEOUT_S = 20


def start_cluster(folder, stack):
    host = socket.gethostname().split(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "key").touch(0o600)
    (folder / "key").write_bytes(os.urandom(128))
    files = {"key-file": "key", "socket": "munge.socket", "pid-file": "pid", "seed-file": "seed"}
    munge = ["munged", "-F", "--force", *(f"--{k}={folder / name}" for k, name in files.items())]
    log = stack.enter_context((folder / "daemons.log").open("w"))
    for command in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
        daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
        stack.callback(daemon.terminate)
        time.sleep(2)
    for _ in range(20):
        if "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout:
            return
        time.sleep(1)
    sys.exit(f"Slurm did not start:\n{(folder / 'daemons.log').read_text()[-3000:]}")


def submit(folder):
    """The manual's script, with Debian's Meep and two tasks, on a small 2D run."""
    spec = small_spec().updated(optimization={"evaluations": 10})
    prismless.design(spec, folder / "run", options={"threads": 1})
    script = re.search(
        r"```bash\n(#!/bin/sh.*?)```", (ROOT / "docs/clusters.md").read_text(), re.S
    )[1]
    script = re.sub(r"(?m)^export PRISMLESS_MEEP_PYTHON=.*\n", "", script)
    (folder / "job.sh").write_text(script.replace("pmi2", "pmix"))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    submitted = subprocess.run(
        ["sbatch", "--wait", "--ntasks=2", "--mem-per-cpu=0", "--output=job.log", "job.sh"],
        cwd=folder,
        env=os.environ | {"PATH": path},
        timeout=300,
    )
    if submitted.returncode:
        sys.exit((folder / "job.log").read_text())
    summary = json.loads(next(folder.glob("run/verify-*/summary.json")).read_text())
    return {"ranks": summary["solver"]["ranks"], "verdict": summary["verdict"]}


def kill_a_rank(folder):
    """The error, and how long it took to come."""
    solver._NOTIFY_EVERY_S, killed = 0, []

    def strike(_):
        for process in [] if killed else psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if process.environ().get("SLURM_PROCID") == "1":
                    process.kill()
                    killed.append(time.monotonic())

    options = {"ranks": 2, "launcher": "srun --mpi=pmix", "scratch": folder}
    options |= {"tolerance": 1e-30, "max_time_ps": 5, "hang_timeout_s": HANG_TIMEOUT_S}
    with prismless.create_operator(small_spec(), "meep", options=options, notify=strike) as meep:
        try:
            meep.forward(np.ones(meep.density_shape))
        except prismless.SolverError as error:
            return {"seconds": time.monotonic() - killed[0], "error": str(error).split(". ")[0]}
    sys.exit("No rank was killed")


def main():
    # Slurm's step daemons leave their parent. As their reaper, this process still finds them.
    ctypes.CDLL(None).prctl(36, 1)  # PR_SET_CHILD_SUBREAPER
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Name lookups refuse to give IPv4 addresses to a machine that has only 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        start_cluster(folder, stack)
        version = subprocess.run(["srun", "--version"], capture_output=True, text=True).stdout
        figures = {"slurm": version.strip(), "batch": submit(folder)}
        figures["dead_rank"] = kill_a_rank(folder)
        os.environ["SLURM_KILL_BAD_EXIT"] = "0"
        figures["dead_rank_without_our_setting"] = kill_a_rank(folder)
        time.sleep(3)
        queue = subprocess.run(["squeue", "--noheader"], capture_output=True, text=True).stdout
        store("meep_3d", "slurm", figures | {"jobs_left": len(queue.splitlines())})


if __name__ == "__main__":
    if sys.argv[1:] == ["--isolated"]:
        main()
    else:
        os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, "--isolated"])
