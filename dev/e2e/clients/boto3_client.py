"""An ordinary boto3 program. It prints the credentials that it found, and who STS says they belong to."""

import json

import boto3  # type: ignore[import-untyped]


def main() -> None:
    session = boto3.Session()
    credentials = session.get_credentials()
    keys = credentials.get_frozen_credentials()
    report = {
        "provider": credentials.method,
        "access_key_id": keys.access_key,
        "secret_access_key": keys.secret_key,
        "session_token": keys.token,
        "assumed_role_arn": session.client("sts").get_caller_identity()["Arn"],
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
