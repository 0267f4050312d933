"""Dask and Meep's MPI across a network: `python benchmarks/two_machines.py`, as root on Linux.

Two network namespaces stand for two machines. The script makes both, joins them by one virtual
cable, and touches no other network. They share their files and cores, so this shows that the work
crosses a network intact, and says nothing of speed. It needs iproute2, Dask and Open MPI's Meep.
Results go to results/clusters.json.
"""

import ctypes
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import distributed
import numpy as np
import psutil

import prismless
from common import ROOT, distance, store
from prismless.parallel import Workers
from prismless.testing import small_spec

NEAR, FAR = "192.0.2.1", "192.0.2.2"  # reserved for examples
SCHEDULER = f"tcp://{NEAR}:8786"
CLONE_NEWNET = 0x40000000
DASK = str(Path(sys.executable).with_name("dask"))


@contextmanager
def started(*words, **options):
    with subprocess.Popen(words, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def make_network(stack):
    """Move this process to a namespace of its own. Returns the words that run a command afar."""
    if ctypes.CDLL(None).unshare(CLONE_NEWNET):
        sys.exit("No network namespace could be made. Run this as root, on Linux.")
    waiting = ["sh", "-c", "hostname far && echo ready && exec sleep infinity"]
    far = stack.enter_context(
        started("unshare", "--net", "--uts", *waiting, stdout=subprocess.PIPE)
    )
    if not far.stdout.readline():
        sys.exit("The second namespace could not be made.")
    afar = ["nsenter", f"--target={far.pid}", "--net", "--uts"]
    cable = f"ip link add cable type veth peer name cable netns {far.pid}"
    subprocess.run(cable.split(), check=True)
    for prefix, address in (([], NEAR), (afar, FAR)):
        for line in (f"address add {address}/24 dev cable", "link set cable up", "link set lo up"):
            subprocess.run([*prefix, "ip", *line.split()], check=True)
    return afar


def bytes_from_afar():
    return psutil.net_io_counters(pernic=True)["cable"].bytes_recv


def dask_study(folder, afar, stack):
    """One study on the manual's workers and locally; and then the scheduler is killed."""
    here = prismless.design(small_spec().updated(optimization={"evaluations": 10}), folder / "here")
    there = shutil.copytree(here.path, folder / "there")
    scheduler = stack.enter_context(started(DASK, "scheduler", "--host", NEAR, "--no-dashboard"))
    recipe = re.search(r"^dask (worker ADDRESS.*)", (ROOT / "docs/clusters.md").read_text(), re.M)
    words = recipe[1].replace("ADDRESS", SCHEDULER).split()
    stack.enter_context(started(*afar, DASK, *words, "--no-dashboard"))
    with distributed.Client(SCHEDULER, timeout=120) as client:
        client.wait_for_workers(1, timeout=120)
        threads = sorted(set(client.nthreads().values()))
    studies = [
        prismless.evaluate(run, only=["bias"], **where).summary["studies"]
        for run, where in ((here, {"processes": 1}), (there, {"scheduler": SCHEDULER}))
    ]
    figures = {"dask": distributed.__version__, "threads_of_a_worker": threads}
    figures |= {"same_as_local": studies[0] == studies[1], "bytes_from_afar": bytes_from_afar()}

    threading.Timer(3, scheduler.kill).start()
    killed = time.monotonic() + 3
    try:
        list(Workers(SCHEDULER).run([partial(time.sleep, 10)]))
    except prismless.SolverError as error:
        seconds = round(time.monotonic() - killed, 1)
        return figures | {"killed_scheduler": {"seconds": seconds, "error": str(error)}}
    sys.exit("The killed scheduler went unnoticed.")


def meep_solve(folder, afar):
    """One solve with a rank on each side, against one rank."""
    shell = folder / "remote-shell"  # in place of ssh, whose first argument is the host
    shell.write_text(f'#!/bin/sh\nshift\nexec {shlex.join(afar)} sh -c "$*"\n')
    shell.chmod(0o700)
    launcher = (
        f"mpirun --allow-run-as-root --host {NEAR},{FAR} --mca plm_rsh_agent {shell} "
        "--bind-to none --mca btl tcp,self --mca pml ob1 --mca mpi_yield_when_idle 1"
    )
    responses, before = [], bytes_from_afar()
    for options in ({}, {"ranks": 2, "launcher": launcher, "scratch": folder}):
        with prismless.create_operator(small_spec(), "meep", options=options) as meep:
            responses.append(meep.forward(np.random.default_rng(0).random(meep.density_shape)))
    return {"from_one_rank": distance(*responses), "bytes_from_afar": bytes_from_afar() - before}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        afar = make_network(stack)
        with ExitStack() as cluster:
            store("clusters", "dask", dask_study(Path(name), afar, cluster))
        store("clusters", "meep", meep_solve(Path(name), afar))
