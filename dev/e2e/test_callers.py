"""Pins and IMDS with real users and namespaces. The server runs without privilege. Units are in test_systemd.py."""

import json
import sys

import pytest

from support import BOTO3, CLIENTS, as_user, keys_of

SERVER = as_user(1000)
GO_V2 = [CLIENTS / "go", "v2"]
PUT_TOKEN = ["--request", "PUT", "--header", "X-aws-ec2-metadata-token-ttl-seconds: 60"]


def test_two_users_get_their_own_roles_from_one_imds_port_and_a_third_nothing(world):
    server = world.serve(through=SERVER)
    for name, uid in [("first", "1001"), ("second", "1002")]:
        role = f"arn:aws:iam::111122223333:role/{name}"
        env = world.bind(name, "--mode", "imds", "--allow-user", uid, "--role-arn", role, "--no-validate")
    env["AWS_EC2_METADATA_DISABLED"] = "false"

    printed = [world.run(*as_user(uid), *client, env=env).stdout for uid, client in [(1001, BOTO3), (1002, GO_V2)]]
    assert printed == [keys_of(session) for session in world.issued()]
    assert [session["role_arn"].split("/")[-1] for session in world.issued()] == ["first", "second"]

    for client in [BOTO3, GO_V2]:
        assert world.run(*as_user(1003), *client, env=env, status=1).stdout == ""
    assert len(world.issued()) == 2
    server.wait_for_log("uid=1003")


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]", "[::ffff:127.0.0.1]"])
def test_a_leaked_token_is_useless_to_another_user(world, host):
    world.serve("--listen", "[::]:7224", through=SERVER)
    env = world.bind("web", "--mode", "ecs-full-query", "--allow-user", "1001", "--url", f"http://{host}:7224")
    ask = ["curl", "--silent", "--globoff", env["AWS_CONTAINER_CREDENTIALS_FULL_URI"]]
    codes = [json.loads(world.run(*as_user(uid), *ask).stdout)["Code"] for uid in [1001, 1002, 0]]
    assert codes == ["Success", "Forbidden", "Forbidden"]


def test_a_caller_in_another_network_namespace_is_refused(world):
    server = world.serve("--listen", "0.0.0.0:7224")
    flags = ["--mode", "ecs-full-query", "--url", "http://10.9.9.1:7224"]
    urls = [
        world.bind(name, *flags, *pin)["AWS_CONTAINER_CREDENTIALS_FULL_URI"]
        for name, pin in [("open", []), ("pinned", ["--allow-user", "0"])]
    ]
    # The caller's port has a listener of root's on the server's side, which the kernel offers in its place.
    script = f"""
        ip link add guest type veth peer name host netns {server.process.pid}
        ip address add 10.9.9.2/24 dev guest; ip link set guest up
        nsenter --net --target {server.process.pid} sh -ec 'ip address add 10.9.9.1/24 dev host; ip link set host up'
        curl --silent "$0"; echo; curl --silent --local-port 7224 "$1"
    """
    replies = world.run("unshare", "--net", "sh", "-ec", script, *urls).stdout.splitlines()
    assert [json.loads(reply)["Code"] for reply in replies] == ["Success", "Forbidden"]
    server.wait_for_log("outside this network namespace")


SNIFFER = """
import socket
sniffer = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(3))
print("ready", flush=True)
while b"200 OK" not in (packet := sniffer.recv(2000)):
    pass
print("hops:", packet[8] if packet[0] >> 4 == 4 else packet[7], "!")
"""


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
def test_hop_limit_sets_the_ttl_of_replies(world, host):
    world.bind("web", "--mode", "imds", "--allow-anyone", "--no-validate")
    world.serve("--listen", "[::]:7224", "--hop-limit", "3")
    sniffer = world.start(sys.executable, "-c", SNIFFER)
    sniffer.wait_for_log("ready")
    world.get(f"http://{host}:7224/latest/api/token", "--fail", *PUT_TOKEN)
    sniffer.wait_for_log("hops: 3 !")


def test_owner_gets_the_files_that_hold_the_token(world):
    world.bind("web", "--mode", "ecs-full-file", "--owner", "1001")
    owners = [(world.config / name).stat().st_uid for name in ["env/web", "tokens/web", "bindings/web.json"]]
    assert owners == [1001, 1001, 0]
