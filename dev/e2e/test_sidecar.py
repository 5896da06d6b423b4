"""The commands of the Kubernetes example, with no cluster: its volumes are directories."""

import yaml

from support import AWS_URL, BOTO3, ROLEPORT, ROOT, keys_of


def test_the_sidecar_serves_the_application_across_the_kubelets_renewal(world):
    _, pod = yaml.safe_load_all((ROOT / "contrib/container/sidecar.yaml").read_text())
    (bind, sidecar), (application,) = pod["spec"]["initContainers"], pod["spec"]["containers"]
    env = {"RUNTIME_DIRECTORY": str(world.config), "AWS_ENDPOINT_URL_ROLESANYWHERE": AWS_URL}

    def here(text):
        return text.replace("/identity", f"{world.directory}/identity").replace("/run/roleport", str(world.config))

    def project(version):
        serial = world.renew()
        world.shell(
            f"mkdir -p identity/..{version}; cd identity; mv ../leaf.pem ..{version}/tls.crt; "
            f"mv ../leaf.key ..{version}/tls.key; ln -s ..{version} ..data_tmp; mv -T ..data_tmp ..data; "
            f"ln -sf ..data/tls.crt ..data/tls.key .; rm -rf ..{version - 1}"
        )
        return serial

    def serial_of_the_application():
        variables = {variable["name"]: here(variable["value"]) for variable in application["env"]}
        assert world.run(*BOTO3, env=variables).stdout == keys_of(world.issued()[-1])
        return world.issued()[-1]["serial"]

    first = project(1)
    world.run(ROLEPORT, *map(here, bind["args"]), env=env)
    world.start(ROLEPORT, *sidecar["args"], env=env).wait_for_log("event=listening")
    world.run(ROLEPORT, *sidecar["startupProbe"]["exec"]["command"][1:], env=env)
    assert serial_of_the_application() == first
    assert project(2) == serial_of_the_application()
