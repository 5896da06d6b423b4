"""Keys on SoftHSM, made with pkcs11-tool."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support import AWS_URL, ROLEPORT

MODULE = "/usr/lib/softhsm/libsofthsm2.so"
PIN = "135790"
KEY = "pkcs11:token=main;object=web"


class Hsm:
    def __init__(self, world):
        self.world = world
        self.tokens = world.directory / "tokens"
        self.tokens.mkdir()
        (world.directory / "softhsm.conf").write_text(f"directories.tokendir = {self.tokens}\n")
        (world.directory / "pin").write_text(PIN + "\n")
        self.env = {"SOFTHSM2_CONF": str(world.directory / "softhsm.conf")}
        self.add_token("main", PIN)

    def add_token(self, label, pin):
        self.world.shell(f"softhsm2-util --init-token --free --label {label} --pin {pin} --so-pin 0000", self.env)

    def tool(self, arguments):
        return self.world.shell(f"pkcs11-tool --module {MODULE} --token-label main {arguments}", self.env)

    def generate(self, kind="EC:prime256v1", label="web", number="01", issuer="ca/ca", options=""):
        """Makes a key on the token, and stores its certificate both there and in LABEL.pem."""
        self.tool(f"--pin {PIN} --keypairgen --key-type {kind} --id {number} --label {label} {options}")
        export = f"p11tool --provider {MODULE} --export 'pkcs11:token=main;object={label};type=public' >public"
        self.world.shell(export, self.env)
        serial = self.world.certify("public", f"{label}.pem", issuer)
        self.store(f"{label}.pem", label, number)
        return serial

    def store(self, certificate, label, number):
        self.world.shell(f"openssl x509 -in {certificate} -outform DER -out der")
        self.tool(f"--pin {PIN} --write-object der --type cert --id {number} --label {label}")

    def run(self, *flags, status=0):
        result = self.world.credential_process("--pkcs11-lib", MODULE, *flags, env=self.env, status=status)
        assert status == 0 or PIN not in result
        return result

    def has_seen_a_wrong_pin(self):
        """The flag lasts until the next login."""
        return "user PIN count low" in self.tool("--list-token-slots")


@pytest.fixture
def hsm(world):
    return Hsm(world)


@pytest.mark.parametrize("kind", ["rsa:2048", "EC:prime256v1", "EC:secp384r1", "EC:secp521r1"])
def test_key_certificate_or_both(world, hsm, kind):
    serial = hsm.generate(kind)
    for flags in [
        ["--certificate", "web.pem", "--private-key", f"{KEY};type=private?pin-value={PIN}"],
        ["--certificate", "web.pem", "--private-key", "pkcs11:id=%01?pin-source=file:pin"],
        ["--certificate", f"{KEY}?pin-value={PIN}"],
        ["--certificate", f"{KEY};type=cert?pin-source=pin", "--private-key", "pkcs11:id=%01"],
        ["--certificate", "pkcs11:token=main", "--password-file", "pin"],
    ]:
        assert hsm.run(*flags) == serial, flags

    world.serve(env=hsm.env)
    env = world.bind("web", "--certificate", f"{KEY}?pin-source=pin&module-path={MODULE}", env=hsm.env)
    assert world.session(world.fetch(env))["serial"] == serial
    assert PIN not in (world.config / "bindings/web.json").read_text()


def test_certificate_on_the_token_and_key_in_a_file(world, hsm):
    serial = world.renew()
    hsm.store("leaf.pem", "web", "01")
    assert hsm.run("--certificate", KEY, "--private-key", "leaf.key") == serial


@pytest.mark.parametrize("kind", ["rsa:2048", "EC:secp384r1"])
def test_the_helpers_diagnostic_commands(world, hsm, kind):
    serial, library = hsm.generate(kind), ["--pkcs11-lib", MODULE]
    listing = world.run(ROLEPORT, "read-certificate-data", "--certificate", KEY, *library, env=hsm.env).stdout
    assert listing.startswith("Matching identities\n1) Hex Fingerprint: ")
    assert f"Serial Number: {int(serial):X}\n" in listing

    key = ["--private-key", f"{KEY}?pin-value={PIN}", "--digest", "SHA512", "--format", "text"]
    signature = world.run(ROLEPORT, "sign-string", *key, *library, env=hsm.env).stdout
    (world.directory / "signature").write_bytes(bytes.fromhex(signature))
    is_rsa = kind.startswith("rsa")
    bare = "rsa -pubin -in public -RSAPublicKey_out" if is_rsa else "ec -pubin -in public"
    suffix = (
        f"(printf 'IAM RA'; openssl {bare} -outform DER | tail -c {270 if is_rsa else 97}) | openssl sha256 -binary"
    )
    message = f"printf 'AWS Roles Anywhere Credential Helper Signing Test1'; {suffix}"
    assert world.shell(f"({message}) | openssl sha512 -verify public -signature signature") == "Verified OK\n"


def test_the_default_library_is_p11_kits_proxy(world, hsm):
    assert Path("/usr/share/p11-kit/modules/softhsm2.module").exists()
    serial = hsm.generate()
    assert world.credential_process("--certificate", f"{KEY}?pin-value={PIN}", env=hsm.env) == serial


def test_only_related_certificates_enter_the_chain(world, hsm):
    for number, name in enumerate(["issuer", "stranger"]):
        world.intermediate(name)
        hsm.store(f"{name}.pem", name, f"1{number}")
    hsm.store("ca/ca.pem", "root", "12")
    hsm.generate(label="other", number="02", issuer="stranger")
    serial = hsm.generate(issuer="issuer")

    for flags in [["--certificate", KEY], ["--certificate", "pkcs11:token=main", "--private-key", KEY]]:
        assert hsm.run(*flags, "--password-file", "pin") == serial
        chain = json.loads(world.get(f"{AWS_URL}/_stand-in/calls"))[-1]["chain"]
        assert chain == ["".join((world.directory / "issuer.pem").read_text().splitlines()[1:-1])]
    assert "several keys" in hsm.run("--certificate", "pkcs11:token=main", status=3)
    assert "does not match" in hsm.run("--certificate", "other.pem", "--private-key", f"{KEY}?pin-source=pin", status=3)


def test_a_key_that_asks_at_each_signature_needs_reuse_pin(hsm):
    serial = hsm.generate(options="--always-auth")
    flags = ["--certificate", f"{KEY}?pin-source=pin"]
    assert "--reuse-pin" in hsm.run(*flags, status=3)
    assert hsm.run(*flags, "--reuse-pin") == serial


def test_no_pin_is_guessed_or_given_to_the_wrong_token(hsm):
    hsm.generate()
    hsm.add_token("second", "24680")
    assert "needs a PIN" in hsm.run("--certificate", KEY, status=3)
    error = hsm.run("--certificate", "web.pem", "--private-key", "pkcs11:object=else?pin-value=24680", status=3)
    assert "several tokens" in error
    assert not hsm.has_seen_a_wrong_pin()


def test_a_wrong_pin_is_tried_once_until_its_source_changes(world, hsm):
    serial = hsm.generate()
    pin, flags = world.directory / "pin", ["--certificate", f"{KEY}?pin-source=pin"]
    env = world.bind("web", *flags, "--pkcs11-lib", MODULE, env=hsm.env)
    pin.write_text("000000")
    assert "wrong PIN" in hsm.run(*flags, status=3)
    assert hsm.has_seen_a_wrong_pin()
    hsm.tool(f"--pin {PIN} --login --list-objects")

    world.serve(env=hsm.env)
    with ThreadPoolExecutor() as pool:
        assert all("wrong PIN" in error for error in pool.map(lambda _: hsm.run(*flags, status=3), range(4)))
    assert "wrong PIN" in world.fetch(env)["Message"]
    assert not hsm.has_seen_a_wrong_pin()

    pin.write_text(PIN)
    assert world.session(world.fetch(env))["serial"] == serial


@pytest.mark.parametrize("certificate", ["web.pem", KEY])
def test_a_token_that_is_pulled_and_put_back_recovers(world, hsm, certificate):
    serial = hsm.generate()
    flags = ["--certificate", certificate, "--private-key", f"{KEY}?pin-source=pin", "--pkcs11-lib", MODULE]
    first, second = (world.bind(name, *flags, env=hsm.env) for name in ["first", "second"])
    world.serve(env=hsm.env)
    session = world.session(world.fetch(first))

    (token,) = hsm.tokens.iterdir()
    pulled = token.rename(world.directory / "pulled")
    assert "no token matches" in world.fetch(second)["Message"]
    assert world.session(world.fetch(first)) == session

    pulled.rename(token)
    assert world.fetch_eventually(second)["serial"] == serial


@pytest.mark.parametrize("kind", ["EC:secp384r1", "rsa:2048"])
def test_a_ca_on_the_token(world, hsm, kind):
    hsm.tool(f"--pin {PIN} --keypairgen --key-type {kind} --id 01 --label web")
    world.ca("init", "--name=CA", "--private-key", f"{KEY}?pin-source=pin", "--pkcs11-lib", MODULE, env=hsm.env)
    world.assert_ca_works(env=hsm.env)
    assert PIN not in (world.directory / "own/ca.json").read_text()


def test_a_librarys_exit_handlers_do_not_run(world, hsm):
    """OpenSSL's, in SoftHSM, crash a thread that ends at the same time. This one crashes always."""
    serial = hsm.generate()
    (world.directory / "fragile.c").write_text("__attribute__((destructor)) void end(void) { __builtin_trap(); }")
    world.shell(f"cc -shared -o fragile.so fragile.c -Wl,--no-as-needed,-rpath,{Path(MODULE).parent} {MODULE}")
    assert hsm.run("--pkcs11-lib", "./fragile.so", "--certificate", f"{KEY}?pin-source=pin") == serial
