"""boto3 holds a chained role through a binding until its end, and not after."""

import subprocess
import sys
from datetime import UTC, datetime, timedelta

from support import ROLEPORT, SECOND_ROLE, eventually

PROGRAM = """
import boto3, sys
sts, eks = boto3.client("sts"), boto3.client("eks")
for _ in sys.stdin:
    try:
        print(sts.get_caller_identity()["Account"], eks.list_clusters()["clusters"], flush=True)
    except Exception as error:
        print(error, flush=True)
"""


def test_the_end_holds_for_a_running_client_and_for_a_new_one(world):
    world.serve()
    env = world.bind("ops", "--assume-role", SECOND_ROLE, "--expires-in", "4m")
    with world.spawn(sys.executable, "-c", PROGRAM, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:

        def call():
            client.stdin.write(b"\n")
            client.stdin.flush()
            return client.stdout.readline().decode().strip()

        assert call() == "444455556666 []"
        end = datetime.now(UTC) + timedelta(seconds=8)
        world.run(ROLEPORT, "extend", "ops", "--configuration-directory", world.config, "--not-after", end.isoformat())
        # boto3 goes on with credentials that it cannot refresh, so it is the session policy that stops it.
        eventually("it is denied", lambda: call() != "444455556666 []")
        assert datetime.now(UTC) >= end
        assert "not authorized to perform: eks:ListClusters" in call()
    assert "this access ended" in world.run(sys.executable, "-c", PROGRAM, env=env, status=1).stderr
