//! The librdkafka properties that users may set.
//!
//! This is an allowlist. Aliases and the `topic.` prefix would get around a list of refusals,
//! and a newer librdkafka may add properties that read files or load code.

/// What a property can do, which decides who may set it and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Tuning,
    /// Decides where credentials go, or how well they are guarded on the way.
    Route,
    /// A `Route` that names a server file or a URL.
    RouteResource,
    Secret,
    /// Names a credential that lives on the server.
    SecretResource,
    Command,
}

const ALLOWED: &[(Class, &str)] = &[
    (
        Class::Tuning,
        "api.version.request api.version.request.timeout.ms api.version.fallback.ms broker.address.family \
         broker.address.ttl broker.version.fallback client.id client.rack connections.max.idle.ms \
         coordinator.query.interval.ms debug fetch.error.backoff.ms fetch.max.bytes fetch.message.max.bytes \
         fetch.min.bytes fetch.queue.backoff.ms fetch.wait.max.ms group.id heartbeat.interval.ms \
         log.connection.close max.in.flight.requests.per.connection max.poll.interval.ms message.max.bytes \
         metadata.max.age.ms metadata.recovery.strategy queued.max.messages.kbytes queued.min.messages \
         receive.message.max.bytes reconnect.backoff.max.ms reconnect.backoff.ms retry.backoff.max.ms \
         retry.backoff.ms session.timeout.ms socket.connection.setup.timeout.ms socket.keepalive.enable \
         socket.max.fails socket.nagle.disable socket.receive.buffer.bytes socket.send.buffer.bytes \
         socket.timeout.ms topic.metadata.propagation.max.ms topic.metadata.refresh.fast.interval.ms \
         topic.metadata.refresh.interval.ms",
    ),
    (
        Class::Tuning,
        "batch.num.messages batch.size compression.codec compression.level message.timeout.ms \
         queue.buffering.max.kbytes queue.buffering.max.messages queue.buffering.max.ms request.timeout.ms \
         sticky.partitioning.linger.ms transaction.timeout.ms",
    ),
    (
        Class::Route,
        "bootstrap.servers client.dns.lookup enable.ssl.certificate.verification https.ca.pem sasl.mechanisms \
         sasl.oauthbearer.extensions sasl.oauthbearer.method sasl.oauthbearer.scope security.protocol ssl.ca.pem \
         ssl.cipher.suites ssl.curves.list ssl.endpoint.identification.algorithm ssl.sigalgs.list",
    ),
    (
        Class::RouteResource,
        "https.ca.location sasl.kerberos.min.time.before.relogin sasl.kerberos.service.name \
         sasl.oauthbearer.token.endpoint.url ssl.ca.location ssl.crl.location",
    ),
    (
        Class::Secret,
        "sasl.oauthbearer.client.id sasl.oauthbearer.client.secret sasl.password sasl.username ssl.certificate.pem \
         ssl.key.password ssl.key.pem ssl.keystore.password",
    ),
    (
        Class::SecretResource,
        "sasl.kerberos.keytab sasl.kerberos.principal ssl.certificate.location ssl.key.location ssl.keystore.location",
    ),
    (Class::Command, "sasl.kerberos.kinit.cmd"),
];

const ALIASES: &[(&str, &str)] = &[
    ("metadata.broker.list", "bootstrap.servers"),
    ("sasl.mechanism", "sasl.mechanisms"),
    ("max.partition.fetch.bytes", "fetch.message.max.bytes"),
    ("max.in.flight", "max.in.flight.requests.per.connection"),
    ("compression.type", "compression.codec"),
    ("linger.ms", "queue.buffering.max.ms"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("request.required.acks", "acks"),
];

/// What reading and writing exactly once rest on. Users may repeat these values but not change them.
pub(crate) const FIXED: &[(&str, &str)] = &[
    ("acks", "all"),
    ("allow.auto.create.topics", "false"),
    ("auto.offset.reset", "error"),
    ("check.crcs", "true"),
    ("enable.auto.offset.store", "false"),
    ("enable.idempotence", "true"),
    ("isolation.level", "read_committed"),
    // As Java's producer.
    ("partitioner", "murmur2_random"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Unsafe,
    LoadsCode,
    Unknown,
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Unsafe => "it could make a statement lose or repeat messages",
            Self::LoadsCode => "it loads code",
            Self::Unknown => "it is not among the supported librdkafka properties",
        })
    }
}

pub fn names() -> impl Iterator<Item = (&'static str, Class)> {
    ALLOWED.iter().flat_map(|(class, names)| names.split(' ').map(|name| (name, *class)))
}

/// The main name and the class of a property, or why it is refused.
pub fn lookup(name: &str, value: &str) -> Result<(&'static str, Class), Refusal> {
    let name = ALIASES.iter().find(|alias| alias.0 == name).map_or(name, |alias| alias.1);
    if let Some(allowed) = names().find(|allowed| allowed.0 == name) {
        return Ok(allowed);
    }
    match (FIXED.iter().find(|fixed| fixed.0 == name), name) {
        (Some((name, fixed)), _) if fixed.eq_ignore_ascii_case(value) => Ok((name, Class::Tuning)),
        (Some(_), _) | (_, "enable.auto.commit" | "auto.commit.enable" | "enable.partition.eof") => {
            Err(Refusal::Unsafe)
        }
        (_, "retries" | "message.send.max.retries" | "transactional.id" | "delivery.report.only.error") => {
            Err(Refusal::Unsafe)
        }
        (_, "plugin.library.paths" | "interceptors" | "ssl.providers" | "ssl.engine.location") => {
            Err(Refusal::LoadsCode)
        }
        _ if name.ends_with("_cb") => Err(Refusal::LoadsCode),
        _ => Err(Refusal::Unknown),
    }
}
