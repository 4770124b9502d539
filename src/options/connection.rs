//! From options to the settings of the Kafka and registry clients, keeping credentials where
//! their owner sent them.

use std::time::Duration;

use kadb_decode::registry::{NoRegistry, Schemas};
use kadb_kafka::Login;
use kadb_kafka::property::Class;

use super::spec::{Level, Scope};
use super::{Options, Setting, required};
use crate::error::{Error, Result, State};
use crate::host::{self, catalog};

const KINIT: &str = "sasl.kerberos.kinit.cmd";
const RELOGIN: &str = "sasl.kerberos.min.time.before.relogin";

impl Options {
    /// The time allowed for one request.
    pub fn latency(&self) -> Duration {
        self.millis("k_latency_ms").unwrap_or(Duration::from_secs(2))
    }

    pub fn consumer_group(&self) -> Result<&str> {
        required("k_consumer_group", self.text("group.id").or(self.text("k_consumer_group")))
    }

    /// Whoever changes the route of a higher level's credentials must be able to act for their owner.
    fn check_routes(&self, is_concerned: impl Fn(Scope) -> bool) -> Result<()> {
        let concerned = || self.0.values().filter(|setting| is_concerned(setting.spec.scope));
        let guardian = |secret: &Setting| if secret.level == Level::Mapping { Level::Server } else { secret.level };
        for route in concerned().filter(|setting| matches!(setting.spec.class(), Class::Route | Class::RouteResource)) {
            let is_exposed = |secret: &&Setting| {
                // A command fetches tickets, so it stands for a credential.
                let is_credential = secret.spec.is_secret() || secret.spec.class() == Class::Command;
                is_credential && guardian(secret) < route.level && !catalog::acts_for(route.owner, secret.owner)
            };
            if let Some(secret) = concerned().find(is_exposed) {
                let (name, by, of) = (route.spec.name, route.level.name(), secret.level.name());
                return Err(Error::new(
                    State::PRIVILEGE,
                    format!("\"{name}\" on {by} would redirect the credentials of {of}"),
                )
                .hint("Drop that option, or use a server of your own."));
            }
        }
        Ok(())
    }

    pub fn kafka(&self, topic: &str) -> Result<kadb_kafka::Settings> {
        self.check_routes(|scope| matches!(scope, Scope::Kafka(_) | Scope::Property(_)))?;
        let mut settings = kadb_kafka::Settings { topic: topic.to_owned(), ..Default::default() };
        for Setting { spec, value, .. } in self.0.values() {
            match spec.scope {
                Scope::Kafka(_) => _ = settings.properties.insert(spec.name, value.clone()),
                Scope::Property(name) => _ = settings.properties.entry(name).or_insert_with(|| value.trim().to_owned()),
                _ => {}
            }
        }
        // No client joins the group, and one that names it would look for its coordinator.
        settings.properties.remove("group.id");
        required("k_brokers", settings.properties.get("bootstrap.servers"))?;
        self.set_up_kerberos(&mut settings)?;
        host::transaction::exit_safely_with_threads();
        Ok(settings)
    }

    fn set_up_kerberos(&self, settings: &mut kadb_kafka::Settings) -> Result<()> {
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
        } else if !is_sasl || get("sasl.mechanisms").is_some_and(|mechanism| mechanism != "GSSAPI") {
            return Ok(());
        }
        match (self.0.get(KINIT), keytab) {
            // The C extension let anyone store this option, and ignored it.
            (Some(command), _) if !catalog::is_superuser(command.owner) => {
                return Err(Error::new(
                    State::PRIVILEGE,
                    format!("\"#{KINIT}\" counts only on an object that a superuser owns"),
                ));
            }
            (Some(_), _) => _ = settings.properties.insert(RELOGIN, relogin),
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

    pub fn registry(&self) -> Result<Box<dyn Schemas>> {
        let Some(Ok(urls)) = self.text("schema_registry_url").map(kadb_registry::parse_urls) else {
            return Ok(Box::new(NoRegistry));
        };
        self.check_routes(|scope| matches!(scope, Scope::Registry(_)))?;
        let settings = kadb_registry::Settings {
            urls,
            user: self.string("schema_registry_user"),
            password: self.string("schema_registry_password"),
            token: self.string("schema_registry_token"),
            ca_file: self.string("schema_registry_ca_file"),
            cert_file: self.string("schema_registry_cert_file"),
            key_file: self.string("schema_registry_key_file"),
            timeout: self.latency(),
        };
        let host = kadb_registry::Host { spawn: kadb_kafka::spawn, interrupt: host::check_interrupts };
        Ok(Box::new(kadb_registry::Registry::new(settings, host)))
    }
}
