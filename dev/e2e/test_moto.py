"""A second opinion on STS and EKS. moto has no Roles Anywhere, so the first session is still the stand-in's."""

import json
import sys

import pytest

from support import REGION, ROLEPORT, SECOND_ROLE

MOTO = "http://127.0.0.1:5000"


@pytest.fixture(autouse=True)
def _moto(world):
    world.start(sys.executable, "-m", "moto.server", "--host=127.0.0.1", "--port=5000").wait_for_log("Running on")


def python(world, script, env=None):
    keys = {} if env else {"AWS_ACCESS_KEY_ID": "x", "AWS_SECRET_ACCESS_KEY": "x"}
    env = {"AWS_ENDPOINT_URL": MOTO, **keys, **(env or {})}
    return world.run(sys.executable, "-c", f"import boto3\n{script}", env=env).stdout


def test_assume_role(world):
    world.serve()
    flags = ["--assume-role", SECOND_ROLE, "--sts-endpoint", MOTO, "--session-name=me", "--external-id=a:b"]
    env = world.bind("ops", *flags, "--session-tag=team=a b", "--expires-in=30m")
    identity = python(world, "print(boto3.client('sts').get_caller_identity()['Arn'])", env)
    assert identity == "arn:aws:sts::444455556666:assumed-role/second/me\n"
    session = json.loads(world.get(f"{MOTO}/moto-api/data.json"))["sts"]["AssumedRole"][-1]
    assert session["external_id"] == "a:b"
    assert [statement["Effect"] for statement in json.loads(session["policy"])["Statement"]] == [
        "Allow",
        "Deny",
        "Deny",
    ]


def test_discover_over_more_than_a_page(world):
    create = "eks.create_cluster(name=f'c{n}', roleArn=role, resourcesVpcConfig={}, tags={'odd': str(n % 2)})"
    python(world, f"eks, role = boto3.client('eks'), {SECOND_ROLE!r}\nfor n in range(104): {create}")
    flags = ["--cluster-region", REGION, "--tag=odd=1", "--eks-endpoint", MOTO, "--kubeconfig=file"]

    def contexts():
        world.run(ROLEPORT, "eks", "discover", *flags, *world.identity_flags())
        return {context["name"] for context in json.loads((world.directory / "file").read_text())["contexts"]}

    assert contexts() == {f"c{n}" for n in range(1, 104, 2)}
    python(world, "boto3.client('eks').delete_cluster(name='c1')")
    assert contexts() == {f"c{n}" for n in range(3, 104, 2)}
