"""Run as a module, this file is also the worker of the tests on several devices and processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcdcp as cd
from jaxcdcp import devices
from jaxcdcp.pricing import layouts

ROOT = Path(__file__).parents[1]


def results():
    """Prices that take each way of sharing out work."""
    model = cd.CDCP(1.0, 1.0, 3.0, self_jumps=cd.Exponential(1.0), severity=cd.Exponential(0.1))
    measure, contract = cd.Physical(), cd.StopLoss(10.0)
    simulation = {"engine": cd.GridMC(paths=1001, cells=8, counts=64), "key": jax.random.key(3)}
    scenarios = {"delta": np.linspace(2, 4, 7)}
    # Enough rows on one solve for a table, beside scenarios that do not divide among the devices.
    book = {
        "retention": np.linspace(0, 50, 4500),
        "delta": np.append(np.full(4369, 3.0), np.linspace(2, 4, 131)),
    }
    largest = cd.Payoff(lambda events, cap: events.amounts.clip(0, cap).max(), {"cap": 30.0})
    frames = {
        "events": cd.sweep(model, measure, largest, {"cap": [20]}, **simulation),
        "exact": cd.price_book(model, measure, book),
        "paths": cd.sweep(model, measure, contract, {"retention": [5, 10]}, **simulation),
        "scenarios": cd.sweep(model, measure, contract, scenarios, **simulation),
    }
    return {name: frame[["premium", "error"]].to_numpy().tolist() for name, frame in frames.items()}


def work(task, cpu_devices, *cluster):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", int(cpu_devices))
    if cluster:
        devices.connect(cluster[0], 2, int(cluster[1]))
    report = {"devices": jax.device_count(), "is_main": devices.is_main_process()}
    if task == "price":
        report["results"] = results()
        try:
            devices.check_same_inputs({"retention": np.arange(3.0) * jax.process_index()})
        except ValueError as error:
            report["refusal"] = str(error)
    else:
        layout = devices.Layout(steps=3, devices=jax.device_count(), width=2)
        run = jax.jit(lambda rows: devices.map_rows(jnp.add, 100, rows, 11, layout))
        report["results"] = np.asarray(run(np.arange(layout.capacity))).tolist()
    print(json.dumps(report))


@contextmanager
def started(*arguments):
    """A Python process that does not outlive the block."""
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def report_of(process):
    output, errors = process.communicate(timeout=900)
    assert process.returncode == 0, errors
    return json.loads(output)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture(scope="module")
def on_one_device():
    assert jax.device_count() == 1
    return results()


def assert_same(found, expected):
    for name, rows in expected.items():
        (premiums, errors), (want, want_errors) = np.array(found[name]).T, np.array(rows).T
        np.testing.assert_allclose(premiums, want, rtol=1e-12, err_msg=name, equal_nan=False)
        np.testing.assert_allclose(errors, want_errors, rtol=1e-8, atol=1e-12, err_msg=name)


def test_rows_keep_their_order_and_unused_steps_do_not_run():
    with started("-m", "tests.test_devices", "add", 4) as process:
        report = report_of(process)
    assert report["devices"] == 4
    assert report["results"] == [*range(100, 116), *[0] * 8]


@pytest.mark.parametrize("x64", [False, True])
def test_threads_overlap_and_keep_the_order_and_the_precision(x64):
    meeting = threading.Barrier(3, timeout=60)

    def meet(number):
        meeting.wait()
        return number, jnp.zeros(()).dtype.itemsize

    with jax.enable_x64(x64):
        assert devices.in_threads(meet, [0, 1, 2]) == [(i, 8 if x64 else 4) for i in range(3)]


@pytest.mark.slow
def test_four_devices_agree_with_one(on_one_device):
    with started("-m", "tests.test_devices", "price", 4) as process:
        report = report_of(process)
    assert report["devices"] == 4
    assert_same(report["results"], on_one_device)


@pytest.mark.slow
def test_two_processes_agree_with_one(on_one_device):
    command = ("-m", "tests.test_devices", "price", 1, free_address())
    with started(*command, 0) as first, started(*command, 1) as second:
        # Both are read at once: neither can exit while the other waits on a full pipe.
        reports = list(ThreadPoolExecutor().map(report_of, [first, second]))
    assert [report["is_main"] for report in reports] == [True, False]
    for report in reports:
        assert report["devices"] == 2
        assert_same(report["results"], on_one_device)
        assert "Process 1 was given other inputs" in report["refusal"]


MODEL = """
format = 1
[model]
lambda0 = 1.0
a = 1.0
delta = 3.0
severity = { law = "exponential", rate = 0.1 }
"""


def listening_addresses(pid):
    """Where a process listens, as Linux lists it. Nothing on other systems."""
    sockets, addresses = set(), []
    for descriptor in Path(f"/proc/{pid}/fd").glob("*"):
        with suppress(OSError):
            sockets.add(os.readlink(descriptor))
    for table in Path(f"/proc/{pid}/net").glob("tcp*"):
        rows = [line.split() for line in table.read_text().splitlines()[1:]]
        own = [row for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets]
        addresses += [row[1].partition(":")[0] for row in own]
    return addresses


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("victim", "how"), [(1, "SIGTERM"), (0, "SIGKILL")])
def test_killing_one_process_ends_the_other_and_leaves_the_old_file(tmp_path, victim, how):
    model, book, out = (tmp_path / name for name in ("model.toml", "book.csv", "out.csv"))
    model.write_text(MODEL)
    # Hours of simulation, so the run cannot have ended by itself.
    book.write_text("retention,a\n" + "".join(f"10,{1 + i / 1e4}\n" for i in range(10_000)))
    out.write_text("an earlier run")
    command = (
        *("-m", "jaxcdcp", "price", model, "--book", book, "--out", out),
        *("--engine", "thinning", "--paths", "1e7", "--cache", "off"),
        *("--coordinator", free_address(), "--processes", 2, "--process-id"),
    )
    with ExitStack() as stack:
        processes = [stack.enter_context(started(*command, number)) for number in range(2)]
        # This note follows the joining of the processes.
        assert any("has no [measure]" in line for line in processes[0].stderr)
        addresses = [address for p in processes for address in listening_addresses(p.pid)]
        assert addresses and all(address.endswith("0100007F") for address in addresses)

        processes.pop(victim).send_signal(getattr(signal, how))
        output, errors = processes[0].communicate(timeout=280)
    assert processes[0].returncode != 0 and errors and "Priced" not in output
    assert out.read_text() == "an earlier run"
    assert sorted(tmp_path.iterdir()) == [book, model, out]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("7700", 2, 0), {}, "coordinator = '7700' is not allowed: use HOST:PORT"),
        (("127.0.0.1:70000", 2, 0), {}, "coordinator"),
        (("127.0.0.1:7700", 0, 0), {}, "processes = 0"),
        (("127.0.0.1:7700", 2, 2), {}, "process_id = 2"),
        (("127.0.0.1:7700", 2, 0), {"bind": "everywhere"}, "bind"),
        (("node.invalid:7700", 2, 0), {}, "set bind"),
        (("127.0.0.1:7700", 2, 0), {"gpus": []}, "list each GPU's number once"),
        (("127.0.0.1:7700", 2, 0), {"gpus": [1, 1]}, "list each GPU's number once"),
        (("127.0.0.1:7700", 2, 0), {"gpus": "0,1"}, "list each GPU's number once"),
        (("127.0.0.1:7700", 2, 0), {"gpus": [-1]}, "gpus = -1"),
    ],
)
def test_connect_refuses_bad_settings_before_any_socket(monkeypatch, arguments, options, message):
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **__: pytest.fail("connected"))
    with pytest.raises(ValueError, match=message):
        devices.connect(*arguments, **options)


@pytest.mark.parametrize(
    ("coordinator", "processes", "gpus", "variable", "taken"),
    [
        ("127.0.0.1:7700", 4, None, None, [3]),
        ("127.0.0.1:7700", 4, (6, 7), None, [6, 7]),
        ("127.0.0.1:7700", 4, None, "CUDA_VISIBLE_DEVICES", None),
        ("127.0.0.1:7700", 1, None, None, None),
        ("node.invalid:7700", 4, None, None, None),
        ("node.invalid:7700", 4, [1], "CUDA_VISIBLE_DEVICES", [1]),
    ],
)
def test_processes_on_one_host_take_their_own_gpus(
    monkeypatch, coordinator, processes, gpus, variable, taken
):
    def initialize(*_, local_device_ids, **__):
        raise InterruptedError(local_device_ids)  # before any socket

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(os, "environ", {variable: "5"} if variable else {})
    with pytest.raises(InterruptedError) as stopped:
        devices.connect(coordinator, processes, processes - 1, gpus=gpus)
    assert stopped.value.args == (taken,)


def test_chunks_follow_the_memory_of_the_smallest_accelerator(monkeypatch):
    def rows(backend, *gigabytes):
        stats = [size and {"bytes_limit": size * 10**9} for size in gigabytes]
        mocked = [SimpleNamespace(memory_stats=lambda x=x: x) for x in stats]
        monkeypatch.setattr(jax, "default_backend", lambda: backend)
        monkeypatch.setattr(jax, "local_devices", lambda: mocked)
        return layouts.for_solves(cd.Transform(), [cd.Gamma(3, 0.4)], 64, 0, 1).capacity

    assert rows("gpu", 60) == rows("gpu", 61) == 4 * rows("gpu", 15)
    assert rows("gpu", 60, 15) == rows("gpu", 15) > rows("gpu", None) > rows("cpu", None)
    assert rows("cpu", 60) == rows("cpu", None) == rows("gpu", 0.01)


if __name__ == "__main__":
    work(*sys.argv[1:])
