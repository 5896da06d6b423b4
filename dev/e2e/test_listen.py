"""Addresses that only a private network can safely try."""

import pytest


@pytest.mark.parametrize("address", ["0.0.0.0:7224", "[::]:7224"])
def test_an_address_beyond_loopback_gets_a_warning(world, address):
    server = world.start(*world.serve_command(), "--listen", address)
    server.wait_for_log("level=warning event=not_loopback")
    server.wait_for_log("event=listening")
    assert world.get(f"http://{'[::1]' if '[' in address else '127.0.0.1'}:7224/healthz") == "ok"
