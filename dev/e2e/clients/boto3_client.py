"""An ordinary boto3 program. It prints the credentials that it found, once STS has accepted a call signed with them."""

import boto3  # type: ignore[import-untyped]


def main() -> None:
    session = boto3.Session()
    session.client("sts").get_caller_identity()
    keys = session.get_credentials().get_frozen_credentials()
    print(keys.access_key, keys.secret_key, keys.token)


if __name__ == "__main__":
    main()
