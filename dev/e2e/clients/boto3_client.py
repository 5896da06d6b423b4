"""An ordinary boto3 program. It prints the credentials that it found, once STS has accepted a call signed with them.

It does so again, with the same client, for each line of its input.
"""

import itertools
import logging
import sys

import boto3  # type: ignore[import-untyped]


def main() -> None:
    logging.basicConfig()
    session = boto3.Session()
    sts = session.client("sts")
    for _ in itertools.chain([""], sys.stdin):
        sts.get_caller_identity()
        keys = session.get_credentials().get_frozen_credentials()
        print(keys.access_key, keys.secret_key, keys.token, flush=True)


if __name__ == "__main__":
    main()
