"""Faults that take a tool or root to cause: killed binds, hanging files, stepping clocks, another user's cache."""

import json
import os
import re
import signal
from collections import Counter
from pathlib import Path

import pytest

from support import ROLEPORT, eventually


def test_bind_killed_at_every_system_call_leaves_whole_files_and_no_obstacle(world):
    world.serve()
    flags = ["--mode", "ecs-full-file", "--no-validate"]
    bind = [*world.bind_command("web"), *flags]
    world.bind("web", *flags)
    trace = world.run("strace", "--trace=%file,%desc", *bind).stderr
    seen, points, locked = Counter(), [], False
    for line in trace.splitlines():
        if call := re.match(r"(\w+)\(", line):
            seen[call[1]] += 1
            locked = locked or "/.lock" in line
            points += [(call[1], seen[call[1]])] * locked
    assert sum(name.startswith("rename") for name, _ in points) == 3

    for name, count in points:
        world.run("strace", f"--inject={name}:signal=KILL:when={count}", *bind, status=-signal.SIGKILL)

        assert json.loads((world.config / "bindings/web.json").read_text())["name"] == "web"
        assert re.fullmatch(r"Bearer roleport\.web\.[\w-]{86}", (world.config / "tokens/web").read_text())
        assert (world.config / "env/web").read_text().endswith("/ecs/credentials\n")
        assert world.fetch(world.bind("web", *flags))["Code"] == "Success"
        assert list(world.config.glob("*/.*")) == []


def test_a_key_that_hangs_delays_no_other_binding_and_takes_one_thread(world):
    stuck = world.directory / "stuck.key"
    stuck.write_bytes(world.private_key.read_bytes())
    hang = ["strace", "-DD", "-f", "-o", "trace", "-P", stuck, "--inject=read:delay_enter=600s"]
    server = world.serve(through=hang)
    good, bad = world.bind("good"), world.bind("bad", "--private-key", stuck)

    for _ in range(30):
        assert "hangs" in world.fetch(bad)["Message"]
        assert world.fetch(good)["Code"] == "Success"

    assert (world.directory / "trace").read_text().count("openat(") == 1
    assert server.log().count("event=refresh_failed") == 1
    tracer = re.search(r"TracerPid:\s*(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())
    os.kill(int(tracer[1]), signal.SIGKILL)
    eventually("the binding recovers", lambda: world.fetch(bad)["Code"] == "Success")


@pytest.fixture
def stepping(world):
    """A server, and the file that sets how far its calendar is off."""
    offset = world.directory / "offset"
    offset.write_text("+0")
    env = {
        "LD_PRELOAD": str(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    return world.serve(env=env), offset


def test_a_step_back_does_not_stretch_a_session(world, stepping):
    _, offset = stepping
    world.configure_aws(lifetime=4)
    env = world.bind("web")
    assert world.fetch(env)["Code"] == "Success"
    world.configure_aws(fault="fail")

    offset.write_text("-1d")

    eventually("the session ends", lambda: world.fetch(env)["Code"] == "ServiceUnavailable")


def test_a_step_ahead_prompts_a_refresh_with_a_corrected_signature(world, stepping):
    server, offset = stepping
    env = world.bind("web")
    first = world.fetch(env)["AccessKeyId"]

    offset.write_text("+1d")

    eventually("a new session is served", lambda: world.fetch(env)["AccessKeyId"] != first)
    server.wait_for_log("ahead of AWS's")


def test_a_cache_entry_of_another_user_is_ignored(world):
    command = [ROLEPORT, "credential-process", "--cache", *world.identity_flags()]
    first = world.run(*command).stdout
    assert world.run(*command).stdout == first
    (entry,) = (world.directory / ".cache/roleport").glob("*.json")

    os.chown(entry, 12345, 12345)

    assert world.run(*command).stdout != first
    assert entry.stat().st_uid == os.geteuid()
