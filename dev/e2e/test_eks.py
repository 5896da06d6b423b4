"""Real kubectl, with the kubeconfig that `eks discover` keeps."""

import base64
import json
import shlex
import sys

import pytest

from support import REGION, ROLEPORT, ROOT, STAND_IN, unpacked

SERVER = "https://127.0.0.1:6443"


def set_clusters(world, *names, **more):
    authority = {"data": base64.b64encode((world.directory / "ca/ca.pem").read_bytes()).decode()}
    common = {"status": "ACTIVE", "endpoint": SERVER, "certificateAuthority": authority, **more}
    world.configure_aws(clusters={REGION: [{"name": name, **common} for name in names]})


def discover(world):
    # Tokens then name STS by its own host, as a cluster demands. Only the cluster calls it.
    flags = [flag.replace("--sts-endpoint", "--eks-endpoint") for flag in world.identity_flags()]
    return [str(ROLEPORT), "eks", "discover", *flags]


def kubectl(world, *arguments, status=0):
    result = world.run(unpacked("kubectl"), "--kubeconfig=.kube/roleport", *arguments, status=status)
    return result.stderr if status else result.stdout


@pytest.fixture(autouse=True)
def _cluster(world):
    files = ["--certificate=cluster.pem", "--private-key=cluster.key"]
    world.run(STAND_IN, "pki", "issue", "--directory=ca", "--server", "--name=127.0.0.1", *files)
    world.start(sys.executable, ROOT / "dev/e2e/cluster.py", "prod", "6443").wait_for_log("ready")


def test_kubectl_is_let_in_only_with_a_token_for_this_cluster(world):
    set_clusters(world, "prod", "other")
    world.run(*discover(world))
    for _ in range(2):
        user = json.loads(kubectl(world, "--context=prod", "get", "--raw=/whoami"))["user"]
        assert user == world.issued()[-1]["assumed_role_arn"]
    assert len(world.issued()) == 2
    assert "must be logged in" in kubectl(world, "--context=other", "get", "--raw=/whoami", status=1)


def test_a_cluster_on_an_outpost_goes_by_its_id(world):
    set_clusters(world, "local", id="prod", outpostConfig={})
    world.run(*discover(world))
    assert json.loads(kubectl(world, "get", "--raw=/whoami"))["user"]


def test_what_kubectl_wrote_into_the_file_stays(world):
    set_clusters(world, "prod", "123", "true")
    world.run(*discover(world))
    kubectl(world, "config", "use-context", "prod")
    kubectl(world, "config", "set-context", "--current", "--namespace=shop")
    kubectl(world, "config", "set-context", "mine", "--cluster=prod", "--user=prod")
    rewritten = (world.directory / ".kube/roleport").read_text()
    world.run(*discover(world))
    assert (world.directory / ".kube/roleport").read_text() == rewritten

    set_clusters(world, "prod", "123", "new")
    world.run(*discover(world))
    assert kubectl(world, "config", "get-contexts", "--output=name").split() == ["123", "mine", "new", "prod"]
    assert kubectl(world, "config", "view", "--minify", "--output=jsonpath={..namespace}") == "shop"
    assert json.loads(kubectl(world, "--context=mine", "get", "--raw=/whoami"))["user"]


def test_a_terminal_sees_progress(world):
    set_clusters(world, "a", "b")
    assert "clusters: 1 of 2" in world.run("script", "-qec", shlex.join(discover(world)), "/dev/null").stdout
