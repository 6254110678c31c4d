"""A broker whose clients need TLS, a SCRAM password and ACLs."""

import secrets
import subprocess

from confluent_kafka import KafkaException, admin

from tests.broker.cluster import Cluster
from tests.broker.ports import reserve_port
from tests.integration.waiting import DEADLINE_S, wait_for

_SCRAM_LOGIN = "org.apache.kafka.common.security.scram.ScramLoginModule required;"


class SecureBroker(Cluster):
    """`secure_bootstrap` is guarded. `bootstrap` is plain and all-powerful, for arranging and checking."""

    def __init__(self):
        self._secure_port = reserve_port()
        self.secure_bootstrap = f"127.0.0.1:{self._secure_port}"
        super().__init__()
        self.ca_file = self.folder / "ca.pem"

    def add_user(self, name, password, rights):
        """`rights` are (resource type, name, operation), as in ("TOPIC", "t", "Read"); a * ends a prefix."""
        client = admin.AdminClient({"bootstrap.servers": self.bootstrap})
        for created in client.create_acls([_acl(name, *right) for right in rights]).values():
            created.result(DEADLINE_S)
        mechanism = admin.ScramCredentialInfo(admin.ScramMechanism.SCRAM_SHA_512, 4096)
        user = admin.UserScramCredentialUpsertion(name, mechanism, password.encode())
        client.alter_user_scram_credentials([user])[name].result(DEADLINE_S)
        # The broker learns of the controller's changes a moment later, and in order.
        wait_for(lambda: self._can_log_in(name, password), f"user {name}")

    def _can_log_in(self, name, password):
        config = {"bootstrap.servers": self.secure_bootstrap, "security.protocol": "SASL_SSL", "log_level": 0}
        config |= {"sasl.mechanism": "SCRAM-SHA-512", "sasl.username": name, "sasl.password": password}
        try:
            return admin.AdminClient(config | {"ssl.ca.location": str(self.ca_file)}).list_topics(timeout=5)
        except KafkaException:
            return None

    def _listeners(self, port, controller):
        plain = super()._listeners(port, controller)
        return plain | {
            "listeners": f"{plain['listeners']},SASL_SSL://{self.secure_bootstrap}",
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": _SCRAM_LOGIN,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            **self._new_certificate(),
        }

    def _new_certificate(self):
        store, password = self.folder / "broker.p12", secrets.token_hex(8)
        keytool = ["keytool", "-keystore", store, "-storepass", password, "-alias", "broker"]
        subject = ["-dname", "CN=localhost", "-ext", "SAN=ip:127.0.0.1,dns:localhost"]
        for action in (
            ["-genkeypair", "-keyalg", "EC", "-startdate", "-1d", *subject],
            ["-exportcert", "-rfc", "-file", self.folder / "ca.pem"],
        ):
            subprocess.run([*keytool, *action], check=True, capture_output=True)
        return {
            "ssl.keystore.type": "PKCS12",
            "ssl.keystore.location": store,
            "ssl.keystore.password": password,
        }


def _acl(user, resource, name, operation):
    pattern = "PREFIXED" if name.endswith("*") else "LITERAL"
    operation = operation.replace("Configs", "_Configs").upper()
    return admin.AclBinding(
        resource, name.removesuffix("*"), pattern, f"User:{user}", "*", operation, "ALLOW"
    )
