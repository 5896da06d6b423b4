"""The measurements. Each prints a table for docs/performance.md, and the exit code says if a target was missed."""

import json
import re
import shlex
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from subprocess import Popen
from typing import TypeVar

from rig import PORT, Arg, Rig, daemon, peak_mib, request, run

ROUNDS = 15
TRIES = 3
MOST_STOLEN = 0.05
ECS = "/ecs/credentials"
HELPER = "aws_signing_helper"
NEEDROLESHERE = "needroleshere"

T = TypeVar("T")
# A running server, and the path and headers that get credentials from it.
Served = tuple[Popen[bytes], str, dict[str, str]]


def table(*rows: list[str]) -> None:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    print("\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)


def meets(what: str, larger: Iterable[float], smaller: Iterable[float], target: float) -> bool:
    """Compares round by round, since the machine's speed drifts."""
    ratios = [one / other for one, other in zip(larger, smaller, strict=True)]
    low, ratio, high = statistics.quantiles(ratios)
    verdict = "met" if ratio >= target else "MISSED"
    print(f"{what}: {ratio:.2f} times (quartiles {low:.2f} and {high:.2f}), target {target}: {verdict}")
    return ratio >= target


def calmly(measure: Callable[[], T]) -> T:
    """Repeats a measurement while the hypervisor takes the processors away, whatever its result."""
    for _ in range(TRIES):
        before = ticks()
        result = measure()
        spent = [after - earlier for earlier, after in zip(before, ticks(), strict=True)]
        if (stolen := spent[7] / sum(spent)) <= MOST_STOLEN:
            return result
    print(f"warning: the hypervisor took {stolen:.0%} of the time of a measurement")
    return result


def ticks() -> list[int]:
    return [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]


def wrk(path: str, headers: dict[str, str], *options: Arg) -> tuple[float, float]:
    """Requests a second, and the 99th percentile in milliseconds."""
    request(path, headers)
    flags = [f"--header={name}: {value}" for name, value in headers.items()]
    output = run("wrk", "-t1", "-c32", "-d3s", "--latency", *flags, *options, f"http://127.0.0.1:{PORT}{path}")
    found = re.search(r"99%\s+([\d.]+)(\w+).*Requests/sec:\s+([\d.]+)", output, re.DOTALL)
    if not found or "Non-2xx" in output or "Socket errors" in output:
        raise SystemExit(f"requests failed:\n{output}")
    return float(found[3]), float(found[1]) * {"us": 0.001, "ms": 1, "s": 1000}[found[2]]


@contextmanager
def activated(rig: Rig, program: Arg) -> Iterator[Served]:
    directory, token = rig.bind(program)
    serve: list[Arg] = [program, "serve", "--configuration-directory", directory, "--region", "us-east-1"]
    with daemon("systemd-socket-activate", f"--listen=127.0.0.1:{PORT}", *serve) as process:
        yield process, ECS, {"Authorization": token}


@contextmanager
def helper(rig: Rig, program: Arg) -> Iterator[Served]:
    with daemon(program, "serve", "--port", str(PORT), *rig.flags) as process:
        token = request("/latest/api/token", {"X-aws-ec2-metadata-token-ttl-seconds": "600"}, "PUT")
        yield process, "/latest/meta-data/iam/security-credentials/bench", {"X-aws-ec2-metadata-token": token}


@contextmanager
def ceiling(_rig: Rig, program: Arg) -> Iterator[Served]:
    with daemon(program, f"127.0.0.1:{PORT}") as process:
        yield process, "/", {}


def throughput(rig: Rig) -> bool:
    servers: list[tuple[str, Arg | None, Callable[[Rig, Arg], AbstractContextManager[Served]]]] = [
        ("bare hyper", rig.ceiling, ceiling),
        ("roleport", rig.roleport, activated),
        (HELPER, rig.helper, helper),
        (NEEDROLESHERE, rig.needroleshere, activated),
    ]
    samples: dict[str, list[tuple[float, float, float]]] = {}
    # In turns, so that a slow minute of the machine hits all alike.
    for name, program, start in servers * ROUNDS:
        if program:
            with start(rig, program) as (process, path, headers):
                samples.setdefault(name, []).append((*calmly(partial(wrk, path, headers)), peak_mib(process)))
    medians = {
        name: [statistics.median(column) for column in zip(*rows, strict=True)] for name, rows in samples.items()
    }
    table(
        ["Server", "Requests/s", "p99", "Peak memory"],
        *([name, f"{rate:,.0f}", f"{p99:.1f} ms", f"{peak:.1f} MiB"] for name, (rate, p99, peak) in medians.items()),
    )
    if not rig.helper:
        return True
    (our_rates, _, our_peaks), (rates, _, peaks) = (zip(*samples[name], strict=True) for name in ("roleport", HELPER))
    return meets("faster", our_rates, rates, 1.5) & meets("smaller", peaks, our_peaks, 3)


def process(rig: Rig) -> bool:
    programs = {"roleport": rig.roleport, HELPER: rig.helper, NEEDROLESHERE: rig.needroleshere}
    samples: dict[str, list[float]] = {}
    for name, program in list(programs.items()) * ROUNDS:
        if program:
            command, results = shlex.join(map(str, [program, "credential-process", *rig.flags])), rig.work / "times"
            calmly(partial(run, "hyperfine", "-N", "--warmup=3", "--runs=20", "--export-json", results, command))
            samples.setdefault(name, []).append(json.loads(results.read_text())["results"][0]["median"] * 1000)
    rows = ([name, f"{statistics.median(times):.1f} ms"] for name, times in samples.items())
    table(["`credential-process`", "Time"], *rows)
    ours = samples.pop("roleport")
    return not samples or meets("faster", min(samples.values(), key=statistics.median), ours, 3)


def activation(rig: Rig) -> bool:
    def once(program: Arg) -> float:
        with activated(rig, program) as (_, path, headers):
            return timed(lambda: request(path, headers)) * 1000

    programs = {"roleport": rig.roleport, NEEDROLESHERE: rig.needroleshere}
    times = {name: statistics.median(once(path) for _ in range(15)) for name, path in programs.items() if path}
    table(["First connection to first credentials", "Time"], *([name, f"{ms:.1f} ms"] for name, ms in times.items()))
    return True


def bindings(rig: Rig) -> bool:
    results = {count: at_scale(rig, count) for count in (100, 1000, 10000)}
    forms = ["{:.2f} s", "{:,.0f}", "{:.3f} s", "{:.3f} s", "{:.1f} MiB"]
    table(
        ["Bindings", "A session for each", "Requests/s over all", "`status`", "One scrape", "Peak memory"],
        *([f"{count:,}", *map(str.format, forms, row)] for count, row in results.items()),
    )
    return True


def at_scale(rig: Rig, count: int) -> tuple[float, float, float, float, float]:
    directory, token = rig.bind(rig.roleport)
    original = directory / "bindings/bench.json"
    for index in range(count):
        original.with_stem(f"b{index}").write_text(original.read_text().replace("role/bench", f"role/b{index}"))
    original.unlink()
    pattern = token.replace(".bench.", ".b%d.")
    script = rig.work / "all.lua"
    script.write_text(
        f"n = 0 function request() n = (n + 1) % {count} "
        f"return wrk.format(nil, nil, {{Authorization = string.format('{pattern}', n)}}) end"
    )
    flags = ["--metrics-listen", "127.0.0.1:9100", "--rate", "100000"]
    with daemon(rig.roleport, "serve", "--configuration-directory", directory, *flags) as server:
        cold = timed(lambda: [request(ECS, {"Authorization": pattern % index}) for index in range(count)])
        rate, _ = wrk(ECS, {"Authorization": pattern % 0}, "--script", script)
        status = timed(lambda: run(rig.roleport, "status", "--configuration-directory", directory))
        return cold, rate, status, timed(lambda: request("/metrics", {}, port=9100)), peak_mib(server)


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> int:
    measurements = {function.__name__: function for function in (throughput, process, activation, bindings)}
    chosen = sys.argv[2:] or list(measurements)
    if not set(chosen) <= set(measurements):
        raise SystemExit(f"choose from {', '.join(measurements)}")
    with tempfile.TemporaryDirectory() as work:
        rig = Rig(Path(sys.argv[1]), Path(work))
        for variable, program in [("AWS_SIGNING_HELPER", rig.helper), ("NEEDROLESHERE", rig.needroleshere)]:
            if not program:
                print(f"{variable} is not set, so that peer is not measured and no target is checked against it")
        with rig.aws():
            return 0 if all([measurements[name](rig) for name in chosen]) else 1


if __name__ == "__main__":
    sys.exit(main())
