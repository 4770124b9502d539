"""A broker with a listener for each security mechanism, with its certificates and its KDC."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from . import broker
from .process import HOST, Daemon, free_port, is_listening, run

REALM = "KADB.TEST"
PASSWORDS = {"alice": "alice-s3cret", "bob": "bob-s3cret"}


@contextlib.contextmanager
def certificates() -> Iterator[Path]:
    """A directory that the database can read, with NAME.pem and NAME.key for ca, other-ca, server and alice."""
    with tempfile.TemporaryDirectory(prefix="kadb-keys-", dir="/tmp") as name:
        for who in ("ca", "other-ca", "server", "alice"):
            signed = [
                "-CA",
                "ca.pem",
                "-CAkey",
                "ca.key",
                "-addext",
                f"subjectAltName=IP:{HOST}",
                "-addext",
                "basicConstraints=CA:FALSE",
            ]
            new = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", f"/CN={who}"]
            run(
                [*new, "-keyout", f"{who}.key", "-out", f"{who}.pem", *([] if who.endswith("ca") else signed)], cwd=name
            )
        run(["chmod", "-R", "a+rX", name])
        yield Path(name)


@contextlib.contextmanager
def kdc(directory: Path) -> Iterator[None]:
    """Writes krb5.conf, and a keytab for kafka and for each user."""
    port, config = free_port(), directory / "krb5.conf"
    config.write_text(f"""
[libdefaults]
    default_realm = {REALM}
    dns_lookup_kdc = false
    dns_lookup_realm = false
    dns_canonicalize_hostname = false
    rdns = false
[kdcdefaults]
    kdc_listen = {HOST}:{port}
    kdc_tcp_listen = {HOST}:{port}
[realms]
    {REALM} = {{
        kdc = {HOST}:{port}
        database_name = {directory}/principals
        key_stash_file = {directory}/stash
    }}
""")
    env = {"PATH": os.environ["PATH"] + ":/usr/sbin", "KRB5_CONFIG": str(config), "KRB5_KDC_PROFILE": str(config)}
    run(["kdb5_util", "create", "-s", "-P", "scratch"], env=env)
    for principal in (f"kafka/{HOST}", *PASSWORDS):
        keytab = directory / f"{principal.split('/')[0]}.keytab"
        run(["kadmin.local", "addprinc", "-randkey", principal], env=env)
        run(["kadmin.local", "ktadd", "-k", keytab, principal], env=env)
        keytab.chmod(0o644)
    config.chmod(0o644)
    daemon = Daemon(["krb5kdc", "-n"], directory / "kdc.log", env=env)
    try:
        daemon.wait_until(lambda: is_listening(port), "the KDC")
        yield
    finally:
        daemon.stop()


@dataclass
class Secured:
    # The address of each listener: PLAINTEXT, which may do anything, TLS, MTLS, SASL and SASLTLS.
    brokers: dict[str, str]
    files: Path


@contextlib.contextmanager
def secured_cluster() -> Iterator[Secured]:
    """A topic without ACLs is open to all who authenticate."""
    with certificates() as files, kdc(files):
        (files / "keystore.pem").write_text((files / "server.key").read_text() + (files / "server.pem").read_text())
        kinds = {"TLS": "SSL", "MTLS": "SSL", "SASL": "SASL_PLAINTEXT", "SASLTLS": "SASL_SSL"}
        listeners = {name: (kind, free_port()) for name, kind in kinds.items()}
        users = " ".join(f'user_{user}="{password}"' for user, password in PASSWORDS.items())
        modules = {
            "plain": f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};",
            "scram-sha-256": "org.apache.kafka.common.security.scram.ScramLoginModule required;",
            "scram-sha-512": "org.apache.kafka.common.security.scram.ScramLoginModule required;",
            "gssapi": "com.sun.security.auth.module.Krb5LoginModule required useKeyTab=true storeKey=true "
            f'keyTab="{files}/kafka.keytab" principal="kafka/{HOST}@{REALM}";',
        }
        settings = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": f"{files}/keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": f"{files}/ca.pem",
            "listener.name.mtls.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(modules).upper(),
            "sasl.kerberos.service.name": "kafka",
            **{
                f"listener.name.{name}.{mechanism}.sasl.jaas.config": module
                for name in ("sasl", "sasltls")
                for mechanism, module in modules.items()
            },
        }
        java = ["-Xmx512m", "-XX:TieredStopAtLevel=1", f"-Djava.security.krb5.conf={files}/krb5.conf"]
        scram = [
            f"--add-scram=SCRAM-SHA-{bits}=[name={user},password={password}]"
            for bits in (256, 512)
            for user, password in PASSWORDS.items()
        ]
        with broker.cluster(listeners=listeners, settings=settings, java=java, storage=scram) as nodes:
            addresses = {name: f"{HOST}:{port}" for name, (_, port) in listeners.items()}
            yield Secured({"PLAINTEXT": broker.addresses(nodes), **addresses}, files)
