//! From options to the settings of the Kafka and registry clients, keeping credentials where
//! their owner sent them.

use std::time::Duration;

use kadb_decode::registry::Schemas;
use kadb_kafka::Login;
use kadb_kafka::property::Class;

use super::fields::{Client, Grant, KafkaOptions, Options};
use super::level::Level;
use crate::error::{Error, Result, State};
use crate::host::{self, catalog};

const KINIT: &str = "sasl.kerberos.kinit.cmd";
const RELOGIN: &str = "sasl.kerberos.min.time.before.relogin";

pub fn kafka_settings(options: &Options, topic: &str) -> Result<kadb_kafka::Settings> {
    check_routes(options, Client::Kafka)?;
    options.kafka.brokers()?;
    let mut properties = options.kafka.implied.clone();
    properties.extend(options.kafka.explicit.clone());
    // No client joins the group, and one that names it would look for its coordinator.
    properties.remove(KafkaOptions::GROUP);
    let mut settings = kadb_kafka::Settings { topic: topic.to_owned(), properties, ..Default::default() };
    set_up_kerberos(options, &mut settings)?;
    host::process::exit_safely_with_threads();
    Ok(settings)
}

pub fn registry(options: &Options, topic: &str) -> Result<Option<Box<dyn Schemas>>> {
    Ok(registry_client(options, topic)?.map(|registry| Box::new(registry) as _))
}

pub fn registry_client(options: &Options, topic: &str) -> Result<Option<kadb_registry::Registry>> {
    if options.registry.urls.is_empty() {
        return Ok(None);
    }
    check_routes(options, Client::Registry)?;
    let settings = kadb_registry::Settings { timeout: options.reading.latency, ..options.registry.clone() };
    let host = kadb_registry::Host { spawn: kadb_kafka::spawn, interrupt: host::check_interrupts };
    Ok(Some(kadb_registry::Registry::new(settings, topic, host)))
}

/// Whoever changes the route of a higher level's credentials must be able to act for their owner.
fn check_routes(options: &Options, client: Client) -> Result<()> {
    let grants = || options.grants.iter().filter(|(_, grant)| grant.client == client);
    for (name, route) in grants().filter(|(_, grant)| matches!(grant.class, Class::Route | Class::RouteResource)) {
        if let Some((_, secret)) = grants().find(|(_, secret)| exposes(route, secret)) {
            let (by, of) = (route.level.name(), secret.level.name());
            return Err(Error::new(
                State::PRIVILEGE,
                format!("\"{name}\" on {by} would redirect the credentials of {of}"),
            )
            .hint("Drop that option, or use a server of your own."));
        }
    }
    Ok(())
}

fn exposes(route: &Grant, secret: &Grant) -> bool {
    // A command fetches tickets, so it stands for a credential.
    let is_credential = matches!(secret.class, Class::Secret | Class::SecretResource | Class::Command);
    let guardian = if secret.level == Level::Mapping { Level::Server } else { secret.level };
    is_credential && guardian < route.level && !catalog::acts_for(route.owner, secret.owner)
}

fn set_up_kerberos(options: &Options, settings: &mut kadb_kafka::Settings) -> Result<()> {
    let relogin = settings.properties.remove(RELOGIN).unwrap_or_else(|| "60000".into());
    let get = |name| settings.properties.get(name).cloned();
    let (keytab, principal) = (get("sasl.kerberos.keytab"), get("sasl.kerberos.principal"));
    let is_sasl = get("security.protocol").is_some_and(|protocol| protocol.to_lowercase().starts_with("sasl"));
    let needed = |text: &str, hint: &str| Err(Error::new(State::OPTION_NEEDED, text).hint(hint));
    if keytab.is_some() && !is_sasl {
        return needed(
            "Kerberos needs the option \"k_security_protocol\"",
            "Set it to 'sasl_plaintext' or 'sasl_ssl'.",
        );
    }
    if !is_sasl || get("sasl.mechanisms").is_some_and(|mechanism| mechanism != "GSSAPI") {
        return Ok(());
    }
    match (options.grants.get(KINIT), keytab) {
        // The C extension let anyone store this option, and ignored it.
        (Some(command), _) if !catalog::is_superuser(command.owner) => {
            return Err(Error::new(
                State::PRIVILEGE,
                format!("\"#{KINIT}\" counts only on an object that a superuser owns"),
            ));
        }
        (Some(_), _) => {
            settings.properties.insert(RELOGIN, relogin);
        }
        (None, Some(keytab)) => {
            let relogin = Duration::from_millis(relogin.parse().unwrap_or_default());
            settings.kerberos =
                Some(Login { keytab, principal: principal.unwrap_or_else(|| "kafkaclient".into()), relogin });
        }
        // Only a superuser can name a principal, and so allow the use of the server's own tickets.
        (None, None) if principal.is_some() => {}
        (None, None) => {
            return needed(
                "SASL needs a mechanism or a Kerberos keytab",
                "Set \"#sasl.mechanism\" to 'PLAIN', 'SCRAM-SHA-256' or 'SCRAM-SHA-512', or set \"kerberos_keytab\".",
            );
        }
    }
    Ok(())
}
