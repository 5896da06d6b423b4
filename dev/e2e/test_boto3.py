"""Unmodified boto3 gets the very credentials that the stand-in issued, and signs a call with them."""

import json
import sys
from pathlib import Path

import pytest

from support import ECS_ADDRESS, MODES, ROLEPORT

CLIENT = [sys.executable, Path(__file__).parent / "clients/boto3_client.py"]


def assert_gets_latest_session(world, provider, env=None):
    report = json.loads(world.run(*CLIENT, env=env).stdout)
    session = world.issued()[-1]
    fields = ["access_key_id", "secret_access_key", "session_token", "assumed_role_arn"]
    assert report == {"provider": provider, **{field: session[field] for field in fields}}
    return session


def test_credential_process(world):
    world.use_credential_process()
    assert_gets_latest_session(world, "custom-process")


@pytest.mark.parametrize("mode", MODES)
def test_mode_with_socket_activation(world, mode):
    server = world.activate(f"{ECS_ADDRESS}:80" if "relative" in mode else "127.0.0.1:7224")
    env = world.bind("web@1.service", "--mode", mode)
    assert "event=listening" not in server.log()

    assert_gets_latest_session(world, "container-role", env)

    assert server.stop() == 0


def test_one_server_on_several_sockets(world):
    world.activate("[::1]:7224", f"{ECS_ADDRESS}:80")
    assert_gets_latest_session(world, "container-role", world.bind("six", "--url", "http://[::1]:7224"))
    assert_gets_latest_session(
        world, "container-role", world.bind("ecs", "--mode", "ecs-relative", "--session-name=ecs")
    )


def test_renewal_and_unbind_with_the_default_address(world):
    world.serve().wait_for_log("address=127.0.0.1:7224")
    env = world.bind("web")
    assert_gets_latest_session(world, "container-role", env)

    serial = world.renew()
    assert assert_gets_latest_session(world, "container-role", env)["serial"] == serial

    world.run(ROLEPORT, "unbind", "web", "--configuration-directory", world.config)
    assert "401" in world.run(*CLIENT, env=env, status=1).stderr.splitlines()[-1]
