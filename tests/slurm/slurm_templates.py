"""The templates of jobs/ under a real SLURM. Only run.sh, which starts one, hands this file to pytest."""

import csv
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from support import CHECKOUT, cli, environment, summary, write_case

sys.path.insert(0, str(CHECKOUT / "tests/cluster"))
from cluster_support import ENDLESS, assert_same_run, run, steps  # noqa: E402

assert "PSURFNS_TEST_SLURM" in os.environ, "these tests cancel jobs and fail nodes: use `make test-slurm`"

OUTPUT = {"checkpoint_every": 0.5, "fields_every": 5.0}


@pytest.fixture
def folder(tmp_path):
    """A name that a careless script would split, expand or run."""
    (tmp_path / "it's $(touch x) * here").mkdir()
    return tmp_path / "it's $(touch x) * here"


def slurm(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, text=True, stdout=subprocess.PIPE, **options).stdout


def until(event):
    deadline = time.monotonic() + 300
    while not event():
        assert time.monotonic() < deadline, slurm("scontrol", "show", "job")
        time.sleep(0.1)


class Job:
    def __init__(self, folder, options, template, *arguments, **settings):
        variables = environment() | {"PSURFNS_PYTHON": sys.executable, **settings}
        command = ["sbatch", "--parsable", *options.split(), CHECKOUT / f"jobs/{template}.sbatch", *arguments]
        self.folder, self.id = folder, slurm(*command, cwd=folder, env=variables).strip()

    def facts(self, name):
        """A value for each task of the job."""
        return re.findall(rf"\b{name}=(\S+)", slurm("scontrol", "show", "job", self.id))

    def log(self):
        return "".join(path.read_text() for path in self.folder.glob(f"psurfns-{self.id}*.log"))

    def ends(self, state, restarts=0):
        until(lambda: not slurm("squeue", "-h", "-j", self.id))
        assert set(self.facts("JobState")) == {state}, self.log()
        assert set(self.facts("Restarts")) == {str(restarts)}, self.log()

    def is_stepping(self, start):
        """Wait until that start of the job has written a checkpoint of its own."""
        until(lambda: " unknowns, " in self.log().partition(f", start {start}, ")[2])
        before = steps(self.folder / "out", "checkpoints")
        until(lambda: steps(self.folder / "out", "checkpoints")[-1:] > before[-1:])

    def last_rank(self):
        for line in slurm("scontrol", "listpids", self.id).splitlines()[1:]:
            with suppress(OSError):
                if b"OMPI_COMM_WORLD_RANK=1\0" in Path("/proc", line.split()[0], "environ").read_bytes():
                    return int(line.split()[0])
        raise AssertionError("the job has no rank 1")


def test_the_daemons_listen_on_loopback_only():
    ports = re.findall(r"Port=(\d+)", Path(os.environ["SLURM_CONF"]).read_text())
    rows = [line.split() for path in Path("/proc/net").glob("tcp*") for line in path.read_text().splitlines()]
    listening = [row[1].split(":") for row in rows if row[3] == "0A"]
    addresses = [address for address, port in listening if str(int(port, 16)) in ports]
    assert len(addresses) == 2 and all(address.endswith("7F") for address in addresses)


def test_a_single_run_gives_the_result_of_a_local_one(folder):
    case = write_case(folder)
    Job(folder, "-n 2 -t 1-02:08:09", "single", case, "--set", "flow.stream_function=x * y + z").ends("COMPLETED")
    assert summary(folder / "out")["ranks"] == 2
    assert 94000 < summary(folder / "out")["case"]["output"]["wall_time"] <= 94140 - 30
    run(folder / "unbroken", flow={"stream_function": "x * y + z"})
    assert_same_run(folder / "out", folder / "unbroken")


@pytest.mark.parametrize("launcher", ["", "srun --mpi=pmix"], ids=["default", "srun"])
def test_nodes_and_tasks_for_each_decide_the_ranks(folder, launcher):
    job = Job(folder, "--nodes=1 --ntasks-per-node=2", "single", write_case(folder), PSURFNS_LAUNCHER=launcher)
    job.ends("COMPLETED")
    assert summary(folder / "out")["ranks"] == 2


def test_a_long_run_outlives_a_time_limit_a_signal_pre_emption_a_failed_node_and_a_crash(folder):
    case = write_case(folder, **ENDLESS, output=OUTPUT)
    job = Job(folder, "-n 2 -t 1 --signal=B:USR1@1", "long", case, PSURFNS_MARGIN="52")
    until(lambda: job.facts("Restarts") == ["1"])
    slurm("scontrol", "update", f"JobId={job.id}", "TimeLimit=30")
    assert "stopped by wall_time" in job.log()

    job.is_stepping(2)
    slurm("scancel", "--batch", "--signal=USR1", job.id)
    job.is_stepping(3)
    assert "stopped by stop_file" in job.log()

    slurm("sbatch", "--partition=urgent", "-n", 2, "--output=/dev/null", "--wrap=true")
    job.is_stepping(4)
    assert "DUE TO PREEMPTION" in job.log()

    slurm("scontrol", "update", "NodeName=node", "State=DOWN", "Reason=test")
    until(lambda: job.facts("Restarts") == ["4"])
    slurm("scontrol", "update", "NodeName=node", "State=RESUME")
    job.is_stepping(5)
    assert "DUE TO NODE FAILURE" in job.log()

    # The last start finds an end within reach.
    rank = job.last_rank()
    os.kill(rank, signal.SIGSTOP)
    end = {"end": 0.05 * steps(folder / "out", "checkpoints")[-1] + 1}
    write_case(folder, flow=ENDLESS["flow"], time=end, output=OUTPUT)
    os.kill(rank, signal.SIGKILL)
    job.ends("COMPLETED", restarts=5)
    run(folder / "unbroken", flow=ENDLESS["flow"], time=end, output=OUTPUT)
    assert_same_run(folder / "out", folder / "unbroken")
    assert not list(folder.glob("*.crashes"))


def test_a_long_run_under_srun_goes_on_after_a_signal(folder):
    case = write_case(folder, **ENDLESS, output=OUTPUT)
    job = Job(folder, "-n 2", "long", case, PSURFNS_LAUNCHER="srun --mpi=pmix")
    job.is_stepping(1)
    slurm("scancel", "--batch", "--signal=USR1", job.id)
    job.is_stepping(2)
    slurm("scancel", job.id)
    job.ends("CANCELLED", restarts=1)
    assert "stopped by stop_file" in job.log() and ", 2 ranks" in job.log()


def test_a_cancelled_long_run_stays_cancelled(folder):
    job = Job(folder, "-n 2", "long", write_case(folder, **ENDLESS, output=OUTPUT))
    job.is_stepping(1)
    slurm("scancel", job.id)
    job.ends("CANCELLED")


@pytest.mark.parametrize(
    ("flow", "status"), [({"reynolds": -1}, 2), ({"force": ["1e200*y*heaviside(t - 0.12)", "0", "0"]}, 1)]
)
def test_a_long_run_is_not_requeued_after_an_error(folder, flow, status):
    job = Job(folder, "-n 2", "long", write_case(folder, flow=flow))
    job.ends("FAILED")
    assert job.facts("ExitCode") == [f"{status}:0"] and "psurfns: error" in job.log()


def test_a_long_run_that_keeps_crashing_gives_up(folder):
    job = Job(folder, "-n 1", "long", write_case(folder), PSURFNS_LAUNCHER="false", PSURFNS_RETRIES="1")
    job.ends("FAILED", restarts=1)
    assert "giving up" in job.log()


def test_a_sweep_runs_each_value_in_a_folder_of_its_own(folder):
    values = {"x * y": "x * y", "z/2 + x*z": "z%2F2 + x*z"}
    Job(folder, "--array=0-1", "sweep", write_case(folder), "my sweep", "flow.stream_function", *values).ends(
        "COMPLETED"
    )
    for value, name in values.items():
        output = folder / "my sweep" / f"flow.stream_function={name}"
        assert "wall_time" in summary(output)["case"]["output"]
        run(folder / name, flow={"stream_function": value})
        assert_same_run(output, folder / name)


@pytest.mark.parametrize(
    ("kind", "size", "vertices"),
    [("strong", [], ["252", "252"]), ("weak", ["subdivisions=5"], ["252", "492"])],
)
def test_scaling_jobs_are_collected_into_a_table(folder, kind, size, vertices):
    for ranks in (1, 2):
        Job(folder, f"-n {ranks}", f"{kind}-scaling", write_case(folder), "my study", *size).ends("COMPLETED")
    assert f"{kind} scaling" in cli("scaling", "--collect", folder / "my study").stdout
    rows = list(csv.DictReader((folder / "my study/scaling.csv").read_text().splitlines()))
    assert [(row["ranks"], row["vertices"]) for row in rows] == list(zip("12", vertices, strict=True))
    run(folder / "unbroken", surface={"subdivisions": 5 if kind == "strong" else 7})
    assert_same_run(folder / "my study/ranks_2", folder / "unbroken")
