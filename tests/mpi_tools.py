"""Real MPI jobs. One job of five processes serves most of the tests, since a launch is slow."""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from multiprocessing.connection import Client, Listener
from pathlib import Path

import numpy as np
import pytest

import hamsi_cy as hamsi

MOST = 5
PATIENCE = 120  # seconds


def launch(n_processes, *words, **variables):
    """Start Python under mpiexec, in a process group of its own."""
    mpiexec = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which(
        "mpiexec"
    )
    if mpiexec is None:
        pytest.skip("there is no mpiexec")
    tests = Path(__file__).parent
    path = [
        Path(hamsi.__file__).parents[1],
        tests,
        tests / "processes",
        os.environ.get("PYTHONPATH"),
    ]
    own = {name: text for name, text in os.environ.items() if not name.startswith("OMP_")}
    return subprocess.Popen(
        [mpiexec, "-n", str(n_processes), sys.executable, *map(str, words)],
        env=own | variables | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, path)))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(job, seconds=PATIENCE):
    try:
        out, err = job.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        job.terminate()
        pytest.fail(f"the job hung: {job.communicate(timeout=10)}")
    return subprocess.CompletedProcess(job.args, job.returncode, out, err)


def run_job(n_processes, *words, **variables):
    return finish(launch(n_processes, *words, **variables))


class Pool:
    """Calls ``function(comm, ...)`` in the first few processes of a standing job."""

    def __init__(self):
        self.job, self.links = None, []

    def start(self):
        key = secrets.token_hex(16)
        with Listener(("127.0.0.1", 0), backlog=MOST, authkey=key.encode()) as listener:
            self.job, links = launch(MOST, __file__, listener.address[1], POOL_KEY=key), []
            waiting = threading.Thread(
                target=lambda: links.extend(listener.accept() for _ in range(MOST)), daemon=True
            )
            waiting.start()
            while waiting.is_alive():
                assert self.job.poll() is None, finish(self.job)
                waiting.join(0.1)
        self.links = sorted(links, key=lambda link: link.recv())

    def outcomes(self, size, function, /, *args, **options):
        """What each process returned or raised."""
        if self.job is None:
            self.start()
        for link in self.links[:size]:
            link.send((size, function, args, options))
        if not all(link.poll(PATIENCE) for link in self.links[:size]):
            self.job.terminate()
            self.stop()
            pytest.fail("a process was left waiting")
        return [link.recv() for link in self.links[:size]]

    def __call__(self, size, function, /, *args, **options):
        outcomes = self.outcomes(size, function, *args, **options)
        for each in outcomes:
            if isinstance(each, BaseException):
                raise AssertionError(getattr(each, "trace", repr(each)))
        return outcomes

    def refuses(self, size, function, /, *args, kind=ValueError, **options):
        """The message of the one error that all the processes raise."""
        errors = self.outcomes(size, function, *args, **options)
        assert all(isinstance(each, kind) for each in errors), errors
        assert len(set(map(str, errors))) == 1
        return str(errors[0])

    def stop(self):
        for link in self.links:
            link.close()
        job, self.job = self.job, None
        if job is not None:
            finish(job)


def share(comm, data, seed=0):
    """This process's part of a tuple of arrays: uneven, scattered, and for the second none."""
    sizes = np.where(np.arange(comm.size) == 1, comm.size == 2, 1.0 + np.arange(comm.size))
    owners = np.random.default_rng(seed).choice(comm.size, len(data[0]), p=sizes / sizes.sum())
    return tuple(np.asarray(column)[owners == comm.rank] for column in data)


def fit_part(comm, data, rank=3, function=hamsi.factorize, **options):
    return function(share(comm, data), rank, comm=comm, **options)


def fit_whole(comm, *args, **options):
    return fit_part(comm, *args, **options).gather()


def serve(port):
    from mpi4py import MPI

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    world = MPI.COMM_WORLD
    comms = {n: world.Split(0 if world.rank < n else MPI.UNDEFINED) for n in range(1, MOST + 1)}
    with Client(("127.0.0.1", port), authkey=os.environ["POOL_KEY"].encode()) as link:
        link.send(world.rank)
        with contextlib.suppress(EOFError):
            while True:
                size, function, args, options = link.recv()
                link.send(_call(function, comms[size], *args, **options))


def _call(function, /, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return function(*args, **options)
        except BaseException as error:
            error.trace = traceback.format_exc()
            return error


if __name__ == "__main__":
    serve(int(sys.argv[1]))
