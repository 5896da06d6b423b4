"""A Kubernetes API server that knows one page, and checks a token by the rules of aws-iam-authenticator.

Usage: cluster.py NAME PORT, beside cluster.pem and cluster.key.
"""

import base64
import http.client
import json
import re
import ssl
import sys
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

from support import AWS_URL

PREFIX = "Bearer k8s-aws-v1."
SIGNATURE_FIELDS = ["algorithm", "credential", "date", "expires", "security-token", "signature", "signedheaders"]


def identify(header: str, cluster: str) -> str | None:
    if not header.startswith(PREFIX) or len(header) > 4096 + len("Bearer ") or "=" in header:
        return None
    url = urlsplit(base64.urlsafe_b64decode(header.removeprefix(PREFIX) + "==").decode())
    pairs = [(name.lower(), value) for name, value in parse_qsl(url.query)]
    query = dict(pairs)
    signed_at = datetime.strptime(query["x-amz-date"], "%Y%m%dT%H%M%SZ").replace(tzinfo=UTC)
    rules = [
        url.scheme == "https" and url.path == "/" and re.fullmatch(r"sts\.[a-z0-9-]+\.amazonaws\.com", url.netloc),
        len(pairs) == len(query) and set(query) <= {"action", "version", *(f"x-amz-{it}" for it in SIGNATURE_FIELDS)},
        query["action"] == "GetCallerIdentity" and "x-k8s-aws-id" in query["x-amz-signedheaders"].split(";"),
        0 <= int(query["x-amz-expires"]) <= 900 and datetime.now(UTC) - signed_at < timedelta(minutes=15),
    ]
    if not all(rules):
        return None
    sts = http.client.HTTPConnection(urlsplit(AWS_URL).netloc)
    sts.request("GET", f"/?{url.query}", headers={"Host": url.netloc, "x-k8s-aws-id": cluster})
    found = re.search("<Arn>(.*)</Arn>", sts.getresponse().read().decode())
    return found[1] if found else None


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        user = identify(self.headers.get("Authorization", ""), sys.argv[1])
        self.send_response(200 if user else 401)
        self.end_headers()
        self.wfile.write(json.dumps({"user": user}).encode())


def main() -> None:
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain("cluster.pem", "cluster.key")
    server = HTTPServer(("127.0.0.1", int(sys.argv[2])), Handler)
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    print("ready", flush=True)
    server.serve_forever()


if __name__ == "__main__":
    main()
