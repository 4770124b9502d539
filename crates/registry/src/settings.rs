//! Where the registry is, and how to reach it.

use std::time::Duration;

/// It has no `Debug`, so that no secret can be printed by accident.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Settings {
    /// From `parse_urls`.
    pub urls: Vec<String>,
    pub user: Option<String>,
    pub password: Option<String>,
    pub token: Option<String>,
    /// Confluent Cloud wants these two with a token.
    pub logical_cluster: Option<String>,
    pub identity_pool: Option<String>,
    pub ca_file: Option<String>,
    pub cert_file: Option<String>,
    pub key_file: Option<String>,
    /// For one request to one URL.
    pub timeout: Duration,
}

/// What the client needs from the process that it runs in.
#[derive(Clone, Copy)]
pub struct Host {
    /// Starts a detached thread, on which requests block.
    pub spawn: fn(Box<dyn FnOnce() + Send>) -> std::io::Result<()>,
    /// Called often while waiting. It ends the wait by unwinding.
    pub interrupt: fn(),
}

/// Splits a comma-separated list. The error never quotes it, as it may hold a password.
pub fn parse_urls(list: &str) -> std::result::Result<Vec<String>, &'static str> {
    let parse = |url: &str| {
        let parsed: ureq::http::Uri = url.trim().parse().map_err(|_| "it is not a list of URLs")?;
        match (parsed.scheme_str(), parsed.authority()) {
            (_, Some(authority)) if authority.as_str().contains('@') => {
                Err("credentials belong in schema_registry_user and schema_registry_password")
            }
            _ if url.contains(['?', '#']) => Err("a URL must have no query or fragment"),
            (Some("http" | "https"), Some(_)) => Ok(url.trim().trim_end_matches('/').to_owned()),
            _ => Err("each URL must start with http:// or https://"),
        }
    };
    list.split(',').map(parse).collect()
}
