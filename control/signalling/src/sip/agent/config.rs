//! Whom the agent knows, and its timers.

use super::super::Headers;
use super::Algorithm;

/// The agent's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// What phones' passwords are valid for.
    pub realm: String,
    /// The hash that phones are challenged with.
    pub algorithm: Algorithm,
    /// Those who may register, sorted by number.
    pub phones: Vec<Phone>,
    /// The carriers and exchanges.
    pub trunks: Vec<Trunk>,
    /// Whether a stranger's INVITE is passed on rather than refused.
    pub admits_strangers: bool,
    /// The longest registration that a phone is granted, in seconds.
    pub registration_s: u32,
    /// The session interval that Tocsin asks for (RFC 4028); with 0, none.
    pub session_s: u32,
    /// The shortest that it accepts.
    pub min_session_s: u32,
    /// The headers that say something about a call.
    pub headers: Headers,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            realm: "tocsin".into(),
            algorithm: Algorithm::Md5,
            phones: Vec::new(),
            trunks: Vec::new(),
            admits_strangers: false,
            registration_s: 120,
            session_s: 1800,
            min_session_s: 90,
            headers: Headers::default(),
        }
    }
}

impl Config {
    /// The index of the phone with this number.
    pub fn phone(&self, number: &str) -> Option<usize> {
        self.phones.binary_search_by(|phone| phone.number.as_str().cmp(number)).ok()
    }
}

/// A password, or what stands in for it. It is never shown.
#[derive(Clone)]
#[non_exhaustive]
pub enum Password {
    /// As it is typed.
    Plain(String),
    /// As [`Algorithm::secret`] gives it.
    Hashed(String),
}

impl std::fmt::Debug for Password {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Password")
    }
}

/// An account at the registrar.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Phone {
    /// Its number, which is also its user name.
    pub number: String,
    password: Password,
}

impl Phone {
    /// The account `number`.
    pub fn new(number: String, password: Password) -> Self {
        Self { number, password }
    }

    pub(super) fn secret(&self, config: &Config, user: &str) -> String {
        match &self.password {
            Password::Plain(password) => config.algorithm.secret(user, &config.realm, password),
            Password::Hashed(secret) => secret.to_ascii_lowercase(),
        }
    }
}

/// A carrier or an exchange.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trunk {
    /// The host in the URIs that are sent to it.
    pub domain: String,
    /// The user name and the password that its challenges are answered with.
    pub account: Option<(String, Password)>,
    /// The registration to ask for, in seconds; with 0, Tocsin does not register.
    pub registration_s: u32,
    /// The time between OPTIONS; with 0, none are sent.
    pub ping_s: u32,
    /// The number to show in From, whoever calls.
    pub caller: Option<String>,
    /// Whether a request that is too large for UDP is tried by TCP first (RFC 3261, 18.1.1).
    pub large_by_tcp: bool,
}

impl Trunk {
    /// One that is neither registered with nor pinged.
    pub fn new(domain: String) -> Self {
        Self { domain, account: None, registration_s: 0, ping_s: 0, caller: None, large_by_tcp: false }
    }

    pub(super) fn user(&self) -> &str {
        self.account.as_ref().map_or("tocsin", |(user, _)| user)
    }
}
