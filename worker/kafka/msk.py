"""Amazon MSK's IAM login: SASL/OAUTHBEARER, with a token from AWS's own signer."""

import logging
import os
import re
from typing import Any

from worker.errors import UserError
from worker.extras import needs_extra
from worker.kafka.deadlines import call
from worker.kafka.errors import MayPass

_log = logging.getLogger(__name__)

MECHANISM = "AWS_MSK_IAM"
_SIGNING_S = 30  # credentials may have to come from a web service
_MECHANISM_PROPERTIES = ("sasl.mechanism", "sasl.mechanisms")
_REGION_IN_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com", re.IGNORECASE)


def with_iam_login(config: dict[str, Any]) -> dict[str, Any]:
    """Rewrites the AWS_MSK_IAM mechanism, which librdkafka lacks, as OAUTHBEARER. Leaves others alone."""
    if not any(str(config.get(name)).strip().upper() == MECHANISM for name in _MECHANISM_PROPERTIES):
        return config
    return {
        "security.protocol": "SASL_SSL",
        **{name: value for name, value in config.items() if name not in _MECHANISM_PROPERTIES},
        "sasl.mechanism": "OAUTHBEARER",
        "oauth_cb": _Tokens(_region(config["bootstrap.servers"])),
    }


class _Tokens:
    """One client's token callback, which librdkafka calls from its own thread before each token expires."""

    def __init__(self, region: str) -> None:
        # The first token is signed here, because in that thread a failure would show only as a time-out.
        self._region, self._unused = region, [call("AWS credentials", _SIGNING_S, _token, region)]

    def __call__(self, _config: str) -> tuple[str, float]:
        try:
            return self._unused.pop() if self._unused else _token(self._region)
        except UserError as error:
            # The client keeps its last token and asks again in ten seconds, but drops the cause.
            _log.warning("the MSK token was not renewed", extra={"fields": {"detail": str(error)}})
            raise


def _region(servers: str) -> str:
    """The cluster's AWS region, which need not be the one that this process runs in."""
    if found := _REGION_IN_HOST.search(servers):
        return found[1].lower()
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        return region
    raise UserError(f"{MECHANISM} needs the cluster's region, which {servers} does not name: set AWS_REGION")


def _token(region: str) -> tuple[str, float]:
    """A token, and when it expires in seconds since 1970."""
    with needs_extra("msk", f"The {MECHANISM} login"):
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    # At debug level the signer logs the request that it signs, session token included.
    logging.getLogger("botocore").setLevel(logging.WARNING)
    try:
        token, expiry_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except Exception as error:  # each source of credentials has errors of its own
        # The signer does not check that it found any.
        cause = "no AWS credentials were found" if isinstance(error, AttributeError) else str(error)
        raise MayPass(
            f"cannot sign the {MECHANISM} login: {cause}; give this process a role, AWS_PROFILE, "
            "or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        ) from None
    return token, expiry_ms / 1000
