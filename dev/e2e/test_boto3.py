"""Unmodified boto3 gets the very credentials that the stand-in issued, and signs a call with them."""

import os
import subprocess

import pytest

from support import BOTO3, ECS_ADDRESS, MODES, ROLE, ROLEPORT, eventually, keys_of


def assert_gets_latest_session(world, env=None):
    assert world.run(*BOTO3, env=env).stdout == keys_of(world.issued()[-1])
    return world.issued()[-1]


def test_credential_process(world):
    world.use_credential_process()
    assert_gets_latest_session(world)


@pytest.mark.parametrize("mode", MODES)
def test_mode_with_socket_activation(world, mode):
    server = world.activate(f"{ECS_ADDRESS}:80" if "relative" in mode else "127.0.0.1:7224")
    env = world.bind("web@1.service", "--mode", mode)
    assert "event=listening" not in server.log()

    assert_gets_latest_session(world, env)

    assert server.stop() == 0


def test_one_server_on_several_sockets(world):
    world.activate("[::1]:7224", f"{ECS_ADDRESS}:80")
    assert_gets_latest_session(world, world.bind("six", "--url", "http://[::1]:7224"))
    assert_gets_latest_session(world, world.bind("ecs", "--mode", "ecs-relative", "--session-name=ecs"))


def test_renewal_and_unbind_with_the_default_address(world):
    world.serve().wait_for_log("address=127.0.0.1:7224")
    env = world.bind("web")
    assert_gets_latest_session(world, env)

    serial = world.renew()
    assert assert_gets_latest_session(world, env)["serial"] == serial

    world.run(ROLEPORT, "unbind", "web", "--configuration-directory", world.config)
    assert "401" in world.run(*BOTO3, env=env, status=1).stderr.splitlines()[-1]


def test_one_client_lives_through_a_refresh_a_renewal_a_rebind_and_an_outage(world):
    server = world.serve()
    env = world.bind("web", "--mode", "ecs-full-file", "--no-validate")
    # With under 5 minutes left, boto3 asks at every call, and warns if it gets nothing.
    world.configure_aws(lifetime=12)
    with world.spawn(*BOTO3, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as client:

        def call():
            os.write(client.stdin.fileno(), b"\n")
            keys = client.stdout.readline().decode()
            (session,) = [session for session in world.issued() if keys_of(session) == keys]
            return session

        assert client.stdout.readline()
        world.configure_aws(lifetime=280)
        count = len(world.issued())
        eventually("the session is refreshed", lambda: call() in world.issued()[count:])

        serial = world.renew()
        assert call()["serial"] == serial

        world.bind("web", "--mode", "ecs-full-file", "--no-validate", "--role-arn", f"{ROLE}-2")
        before = call()
        assert before["role_arn"] == f"{ROLE}-2"

        world.configure_aws(fault="fail")
        serial = world.renew()
        assert call() == before
        server.wait_for_log("event=refresh_failed")
        assert call() == before
        world.configure_aws(fault=None)
        eventually("the outage is over", lambda: call()["serial"] == serial)
        assert client.communicate() == (b"", b"")
    assert client.returncode == 0


def test_update(world):
    (world.directory / ".aws").mkdir()
    file = world.directory / ".aws/credentials"
    file.write_text("[other]\n  x = 1\n  [default]\n  s3 =\n    a = b\n  AWS_ACCESS_KEY_ID: old")
    os.chown(file, 1001, 1002)
    world.run(ROLEPORT, "update", "--once", *world.identity_flags())
    assert_gets_latest_session(world)
    assert (file.stat().st_uid, file.stat().st_gid) == (1001, 1002)


def test_update_follows_no_link_that_another_user_aimed_at_roots_file(world):
    link, target = world.directory / "link", world.directory / "precious"
    target.write_text("precious")
    link.symlink_to(target)
    os.lchown(link, 1001, 1001)
    env = {"AWS_SHARED_CREDENTIALS_FILE": str(link)}
    assert (
        "another user's link"
        in world.run(ROLEPORT, "update", "--once", *world.identity_flags(), env=env, status=3).stderr
    )
    assert target.read_text() == "precious"


def test_the_helpers_serve_on_its_default_port(world):
    world.start(ROLEPORT, "serve", *world.identity_flags()).wait_for_log("address=127.0.0.1:9911")
    env = {"AWS_EC2_METADATA_SERVICE_ENDPOINT": "http://127.0.0.1:9911/", "AWS_EC2_METADATA_DISABLED": "false"}
    assert_gets_latest_session(world, env)
