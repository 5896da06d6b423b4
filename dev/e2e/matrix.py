"""Real clients against every way of getting credentials. Run it to write the table in docs/compatibility.md."""

import json
import re
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from support import BOTO3, CLIENT_SOURCES, CLIENTS, ECS_ADDRESS, MODES, ROOT, Arg, World, build, keys_of

PAGE = ROOT / "docs/compatibility.md"
EC2_ADDRESS = "169.254.169.254"
AT_EC2 = "imds at EC2's address"
WAYS = ["process", *MODES, "imds", AT_EC2]
NOT_RUN = ["PHP", "C++", ".NET"]


@dataclass
class Client:
    command: Sequence[Arg]
    # A file that pins the version, or a Debian package; and the pattern that finds the version there.
    source: str
    pattern: str = r"^(?:\d+:)?([\d.]+)"
    unsupported: list[str] = field(default_factory=list)

    def version(self) -> str:
        file, query = CLIENT_SOURCES / self.source, ["dpkg-query", "--show", "--showformat=${Version}", self.source]
        found = re.search(
            self.pattern, file.read_text() if file.exists() else subprocess.check_output(query, text=True)
        )
        assert found, self.source
        return found[1]


def javascript(name: str, package: str, unsupported: list[str]) -> Client:
    return Client(["node", CLIENTS / "js/client.js", name], "js/package.json", f'"{package}": "(.+?)"', unsupported)


def go(name: str, module: str, unsupported: list[str]) -> Client:
    return Client([CLIENTS / "go", name], "go/go.mod", rf"/{module} v(\S+)", unsupported)


def java(name: str, artifact: str, unsupported: list[str]) -> Client:
    command = [
        "java",
        "-Duser.home=.",
        "-XX:TieredStopAtLevel=1",
        "-cp",
        f"{CLIENTS}/java:{CLIENTS}/java/*",
        "Client",
        name,
    ]
    return Client(command, "java/pom.xml", rf">{artifact}</artifactId>\s*<version>(.+?)<", unsupported)


def ruby(name: str, package: str, unsupported: list[str]) -> Client:
    return Client(["/usr/bin/ruby", CLIENT_SOURCES / "client.rb", name], package, unsupported=unsupported)


def rust(crate: str, unsupported: list[str]) -> Client:
    pattern = rf'name = "{crate}"\nversion = "(.+?)"'
    return Client([CLIENTS / "rust/debug/rust-client", crate.split("_")[0]], "rust/Cargo.lock", pattern, unsupported)


AWS_CLI = ["/usr/bin/aws", "configure", "export-credentials"]
FULL = ["ecs-full", "ecs-full-query", "ecs-full-file"]
ALL = {
    # This release has no token files, and needs a slash at the end of an IMDS endpoint.
    "AWS CLI v2": Client(AWS_CLI, "awscli", unsupported=["ecs-full-file", "imds"]),
    "boto3": Client(BOTO3, "../requirements.txt", r"boto3==(\S+)"),
    # It sends no token with a relative URI.
    "JavaScript v2": javascript("v2", "aws-sdk", ["ecs-relative"]),
    "JavaScript v3": javascript("v3", "@aws-sdk/credential-provider-node", []),
    "Go v1": go("v1", "aws-sdk-go", []),
    "Go v2": go("v2", "aws-sdk-go-v2", []),
    # It sends no token with a relative URI.
    "Java 1": java("v1", "aws-java-sdk-core", ["ecs-relative"]),
    "Java 2": java("v2", "auth", []),
    # This release has neither full URIs nor tokens, and calls IMDS on port 80 only.
    "Ruby": ruby("sdk", "ruby-aws-sdk-core", [*FULL, "ecs-relative", "imds"]),
    "Rust (`aws-config`)": rust("aws-config", []),
    # It sends no token with a relative URI, has no token files, and knows only IMDSv1.
    "Rusoto": rust("rusoto_credential", ["ecs-relative", "ecs-full-file", "imds", AT_EC2]),
    # It ignores the IMDS endpoint variable.
    "minio-go": go("minio", "minio-go/v7", ["imds"]),
    # This release knows only a relative URI with no token, and IMDS at its fixed address.
    "fog-aws": ruby("fog", "ruby-fog-aws", ["process", *FULL, "ecs-relative", "imds"]),
}


def works(world: World, client: Client, way: str) -> bool:
    """Whether it gets credentials. Any but the very ones that the stand-in issued are an error."""
    addresses = ["127.0.0.1:7224", f"{ECS_ADDRESS}:80"]
    if way == "process":
        world.use_credential_process()
        env = {"AWS_SDK_LOAD_CONFIG": "1"}
    elif way.startswith("imds"):
        env = world.bind("web", "--mode", "imds", "--allow-user", "0", "--no-validate")
        if way == AT_EC2:
            world.shell(f"PATH=$PATH:/usr/sbin; ip address add {EC2_ADDRESS}/32 dev lo")
            addresses, env = [f"{EC2_ADDRESS}:80"], {}
    else:
        env = world.bind("web", "--mode", way, "--no-validate")
    world.serve("--listen", *addresses)
    # JavaScript v2 takes even "false" for "true".
    with_imds = ["env", "--unset=AWS_EC2_METADATA_DISABLED"] if way.startswith("imds") else []
    result = world.run(*with_imds, *client.command, env=env, status=None)
    print(result.stderr[-1500:])
    if result.returncode != 0:
        return False
    assert printed_keys(client, result.stdout) == keys_of(world.issued()[-1])
    return True


def printed_keys(client: Client, output: str) -> str:
    if client.command == AWS_CLI:
        return "{AccessKeyId} {SecretAccessKey} {SessionToken}\n".format_map(json.loads(output))
    return output


def table(results: dict[str, list[bool]]) -> str:
    rows = [[name, ALL[name].version(), *("yes" if cell else "no" for cell in row)] for name, row in results.items()]
    rows += [[name, "", *["not run"] * len(WAYS)] for name in NOT_RUN]
    heading = ["Client", "Version", *WAYS]
    return "".join(f"| {' | '.join(row)} |\n" for row in [heading, ["---"] * len(heading), *rows])


def main() -> None:
    def cell(client: Client, way: str) -> bool:
        with tempfile.TemporaryDirectory() as directory, ExitStack() as cleanup:
            print(f"== {client.command[-1]} of {client.source}: {way}")
            return works(World(Path(directory), cleanup), client, way)

    build()
    subprocess.run([CLIENT_SOURCES / "build"], check=True)
    text = table({name: [cell(client, way) for way in WAYS] for name, client in ALL.items()})
    PAGE.write_text(re.sub(r"(?m)^\| Client \|.*\n(\|.*\n)*", text, PAGE.read_text()))
    print(text)


if __name__ == "__main__":
    main()
