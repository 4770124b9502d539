//! Requests with authentication, TLS, failover and retries, on a thread that can be left behind.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use kadb_decode::limits::SCHEMA_BYTES;
use kadb_decode::{Fault, FaultKind, Result};
use ureq::Agent;
use ureq::http::Request;
use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig, TlsProvider, parse_pem};

use crate::settings::{Host, Settings};

/// The pause before each round over the URLs.
const PAUSES: [Duration; 3] = [Duration::ZERO, Duration::from_millis(100), Duration::from_millis(300)];
/// How long one request waits in all for a registry that asks for patience.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const TICK: Duration = Duration::from_millis(20);
/// The registry's own codes for a subject, a version and a schema that it does not have.
const NOT_FOUND: [u64; 3] = [40401, 40402, 40403];

pub(crate) fn unavailable(why: String) -> Fault {
    Fault::new(FaultKind::Unavailable, format!("the Schema Registry cannot be used: {why}")).with_hint(
        "Check \"schema_registry_url\", its credentials and its certificates. \"k_latency_ms\" limits each request.",
    )
}

struct Response {
    status: u16,
    body: Vec<u8>,
    /// When the registry wants to be asked again.
    retry_after: Option<Duration>,
}

pub(crate) struct Client {
    pub settings: Settings,
    host: Host,
    agent: Option<Agent>,
    /// The URL that answered last.
    preferred: usize,
}

impl Client {
    pub fn new(settings: Settings, host: Host) -> Self {
        Self { settings, host, agent: None, preferred: 0 }
    }

    /// `None` when the registry says that it has no such thing.
    pub fn get(&mut self, path: &str) -> Result<Option<Vec<u8>>> {
        self.ask(path, None)
    }

    /// It may be sent more than once.
    pub fn post(&mut self, path: &str, json: &str) -> Result<Option<Vec<u8>>> {
        self.ask(path, Some(json))
    }

    fn ask(&mut self, path: &str, json: Option<&str>) -> Result<Option<Vec<u8>>> {
        let mut failure = String::new();
        for pause in PAUSES {
            let count = self.settings.urls.len();
            for at in (0..count).map(|step| (self.preferred + step) % count).collect::<Vec<_>>() {
                let url = format!("{}{path}", self.settings.urls[at]);
                if at == self.preferred {
                    self.pause(pause);
                }
                match self.request_patiently(&url, json)?.map(|response| (response.status, response.body)) {
                    Ok((200, body)) => {
                        self.preferred = at;
                        return Ok(Some(body));
                    }
                    Ok((404, body)) if error_code(&body).is_some_and(|code| NOT_FOUND.contains(&code)) => {
                        return Ok(None);
                    }
                    Ok((status @ (401 | 403), _)) => {
                        return Err(unavailable(format!("{url} refuses the credentials (HTTP {status})")));
                    }
                    Ok((409 | 422, body)) if json.is_some() => return Err(refusal(&body)),
                    Ok((status, _)) => failure = format!("{url} answers HTTP {status}"),
                    Err(ureq::Error::BodyExceedsLimit(_)) => {
                        return Err(Fault::too_large("the schema", SCHEMA_BYTES, "bytes"));
                    }
                    Err(error) => failure = format!("{url}: {error}"),
                }
            }
        }
        Err(unavailable(failure))
    }

    fn pause(&self, time: Duration) {
        let until = Instant::now() + time;
        while Instant::now() < until {
            std::thread::sleep(TICK);
            (self.host.interrupt)();
        }
    }

    fn request_patiently(
        &mut self,
        url: &str,
        json: Option<&str>,
    ) -> Result<std::result::Result<Response, ureq::Error>> {
        let began = Instant::now();
        loop {
            match self.request(url, json)? {
                Ok(Response { status: 429 | 503, retry_after: Some(time), .. })
                    if began.elapsed() + time <= LONGEST_WAIT =>
                {
                    self.pause(time.max(PAUSES[1]));
                }
                answer => return Ok(answer),
            }
        }
    }

    fn request(&mut self, url: &str, json: Option<&str>) -> Result<std::result::Result<Response, ureq::Error>> {
        let agent = match &self.agent {
            Some(agent) => agent,
            None => self.agent.insert(agent(&self.settings).map_err(unavailable)?),
        };
        let mut request = match json {
            Some(_) => Request::post(url).header("Content-Type", "application/vnd.schemaregistry.v1+json"),
            None => Request::get(url),
        };
        request = request.header("Accept", "application/vnd.schemaregistry.v1+json, application/json");
        if let Some(token) = &self.settings.token {
            request = request.header("Authorization", format!("Bearer {token}"));
        } else if let Some(user) = &self.settings.user {
            let pair = format!("{user}:{}", self.settings.password.as_deref().unwrap_or_default());
            request = request.header("Authorization", format!("Basic {}", BASE64_STANDARD.encode(pair)));
        }
        let Settings { logical_cluster, identity_pool, .. } = &self.settings;
        for (name, value) in [("target-sr-cluster", logical_cluster), ("Confluent-Identity-Pool-Id", identity_pool)] {
            if let Some(value) = value {
                request = request.header(name, value);
            }
        }
        let ((sender, receiver), agent, json) = (mpsc::channel(), agent.clone(), json.map(str::to_owned));
        let work = move || {
            let response = match json {
                Some(json) => request.body(json).map(|request| agent.run(request)),
                None => request.body(()).map(|request| agent.run(request)),
            };
            let _ = sender.send(response.unwrap_or_else(|error| Err(error.into())).and_then(|mut response| {
                // Escaping a schema into a JSON string can double its size.
                let body = response.body_mut().with_config().limit(2 * SCHEMA_BYTES as u64).read_to_vec()?;
                let seconds =
                    response.headers().get("Retry-After").and_then(|value| value.to_str().ok()?.parse::<u32>().ok());
                let retry_after = seconds.map(|seconds| Duration::from_secs(seconds.into()));
                Ok(Response { status: response.status().as_u16(), body, retry_after })
            }));
        };
        (self.host.spawn)(Box::new(work)).map_err(|error| unavailable(error.to_string()))?;
        loop {
            match receiver.recv_timeout(TICK) {
                Ok(answer) => return Ok(answer),
                Err(RecvTimeoutError::Timeout) => (self.host.interrupt)(),
                Err(RecvTimeoutError::Disconnected) => return Err(unavailable("the request was abandoned".into())),
            }
        }
    }
}

/// Of a schema that is invalid, or does not agree with the subject's earlier ones.
fn refusal(body: &[u8]) -> Fault {
    let answer = serde_json::from_slice::<serde_json::Value>(body).unwrap_or_default();
    let why: String = answer["message"].as_str().unwrap_or("it gives no reason").chars().take(500).collect();
    Fault::new(FaultKind::Setup, format!("the Schema Registry refuses the schema: {why}"))
        .with_hint("Make the table agree with the subject's earlier schemas, or change the subject's compatibility.")
}

fn error_code(body: &[u8]) -> Option<u64> {
    serde_json::from_slice::<serde_json::Value>(body).ok()?.get("error_code")?.as_u64()
}

fn agent(settings: &Settings) -> std::result::Result<Agent, String> {
    let roots = match &settings.ca_file {
        Some(path) => RootCerts::new_with_certs(&certificates(path)?),
        None => RootCerts::PlatformVerifier,
    };
    let identity = settings.cert_file.as_ref().map(|cert_file| {
        let path = settings.key_file.as_ref().unwrap_or(cert_file);
        let key = PrivateKey::from_pem(&read(path)?).map_err(|_| format!("{path} holds no unencrypted PEM key"))?;
        Ok::<_, String>(ClientCert::new_with_certs(&certificates(cert_file)?, key))
    });
    let tls =
        TlsConfig::builder().provider(TlsProvider::NativeTls).root_certs(roots).client_cert(identity.transpose()?);
    // Neither a redirect nor a proxy from the environment may take credentials elsewhere.
    let config = Agent::config_builder()
        .tls_config(tls.build())
        .max_redirects(0)
        .proxy(None)
        .http_status_as_error(false)
        .timeout_global(Some(settings.timeout))
        .user_agent("kadb_fdw");
    Ok(config.build().into())
}

fn read(path: &str) -> std::result::Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("{path}: {error}"))
}

fn certificates(path: &str) -> std::result::Result<Vec<Certificate<'static>>, String> {
    let certificate = |item| if let Ok(PemItem::Certificate(certificate)) = item { Some(certificate) } else { None };
    let found: Vec<_> = parse_pem(&read(path)?).filter_map(certificate).collect();
    if found.is_empty() { Err(format!("{path} holds no PEM certificate")) } else { Ok(found) }
}
