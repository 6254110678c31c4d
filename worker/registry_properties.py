"""Reads `CDM_SCHEMA_REGISTRY_*` variables as properties of confluent-kafka's registry client."""

from urllib.parse import unquote, urlsplit

from worker.environment import PREFIX
from worker.secret_files import secret_in

_START = "schema_registry_"
USER_INFO = "basic.auth.user.info"


def registry_properties(variables: dict[str, str]) -> dict[str, str]:
    """The client's properties: `schema_registry_bearer_auth_token` sets `bearer.auth.token`.

    A variable whose name ends in `_file` names a file that holds the value.
    """
    properties = {}
    for name, value in variables.items():
        if name.startswith(_START):
            key = name.removeprefix(_START).removesuffix("_file").replace("_", ".")
            properties[key] = secret_in(name, value) if name.endswith("_file") else value
    return properties


def without_login(urls: str) -> tuple[str, str | None]:
    """Splits the registry's URLs from the login in them, so that the URLs are safe to print.

    >>> without_login("https://ann:p%40ss@one:8081/, https://two")
    ('https://one:8081,https://two', 'ann:p@ss')
    """
    shown, login = [], None
    for url in urls.split(","):
        try:
            parts = urlsplit(url.strip())
            user, _, host = parts.netloc.rpartition("@")
            # An @ after the host means that a password had an unescaped slash, and would be printed.
            is_valid = (
                parts.hostname and parts.port != 0 and "@" not in parts.path + parts.query + parts.fragment
            )
        except ValueError:
            is_valid = False
        if not is_valid or parts.scheme not in ("http", "https"):
            raise ValueError(
                f"schema_registry_url ({PREFIX}SCHEMA_REGISTRY_URL or --schema-registry-url) must be like "
                "https://host:8081, with any password percent-encoded"
            )
        shown.append(f"{parts.scheme}://{host}{parts.path.rstrip('/')}")
        login = login or unquote(user) or None
    return ",".join(shown), login
