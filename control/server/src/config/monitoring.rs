//! SNMP and the webhook.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use async_snmp::{AuthProtocol, Oid, PrivProtocol};
use reqwest::Url;
use serde::Deserialize;

use super::Network;

/// The subtree that Net-SNMP leaves to local use. A site that has an enterprise number can move the MIB there.
const DEFAULT_ROOT: &str = "1.3.6.1.4.1.8072.9999.9999.112";
const MAX_RECEIVERS: usize = 8;

/// Text that is never shown: given in place, or as `{ file = "NAME" }`.
#[derive(Clone, Deserialize)]
#[serde(untagged, deny_unknown_fields, expecting = "write a secret as \"TEXT\" or as { file = \"NAME\" }")]
pub(crate) enum Secret {
    Text(String),
    File { file: PathBuf },
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

impl Secret {
    /// A file is read only by the server, so that commands work for those who may not read it.
    pub(crate) fn read(&self, setting: &str, lengths: std::ops::RangeInclusive<usize>) -> anyhow::Result<String> {
        let text = match self {
            Self::Text(text) => text.clone(),
            Self::File { file } => {
                let read = crate::saved::secret(file);
                read.with_context(|| format!("cannot read {setting} from {}", file.display()))?.trim().to_owned()
            }
        };
        let (least, most) = (lengths.start(), lengths.end());
        ensure!(lengths.contains(&text.len()), "{setting} must have {least} to {most} characters; choose another");
        Ok(text)
    }

    pub(super) fn place_in(&mut self, folder: &Path) {
        if let Self::File { file } = self {
            *file = folder.join(&file);
        }
    }
}

/// `[snmp]`
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Snmp {
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) allow: Vec<Network>,
    pub(crate) community: Option<Secret>,
    root: Option<String>,
    #[serde(rename = "user")]
    pub(crate) users: Vec<User>,
    #[serde(rename = "trap")]
    pub(crate) receivers: Vec<Receiver>,
}

/// `[[snmp.user]]`
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct User {
    pub(crate) name: String,
    auth: Option<String>,
    pub(crate) auth_password: Secret,
    privacy: Option<String>,
    pub(crate) privacy_password: Secret,
}

impl User {
    pub(crate) fn protocols(&self) -> anyhow::Result<(AuthProtocol, PrivProtocol)> {
        let auth = self.auth.as_deref().unwrap_or("SHA-256").parse().ok().filter(|auth| *auth != AuthProtocol::Md5);
        let auth = auth.context("snmp.user.auth can be SHA, SHA-224, SHA-256, SHA-384 or SHA-512")?;
        let privacy = match self.privacy.as_deref().unwrap_or("AES").to_uppercase().as_str() {
            "AES" | "AES-128" => PrivProtocol::Aes128,
            "AES-256" => PrivProtocol::Aes256Blumenthal,
            "AES-256-C" => PrivProtocol::Aes256Reeder,
            _ => anyhow::bail!("snmp.user.privacy can be AES, AES-256 or AES-256-C"),
        };
        Ok((auth, privacy))
    }
}

/// `[[snmp.trap]]`
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Receiver {
    pub(crate) to: SocketAddr,
    pub(crate) community: Option<Secret>,
    pub(crate) user: Option<String>,
    #[serde(default)]
    pub(crate) inform: bool,
}

impl Snmp {
    /// Checks it, and takes its paths from `folder`, where the file is.
    pub(super) fn checked(mut self, folder: &Path) -> anyhow::Result<Self> {
        self.root()?;
        ensure!(
            self.listen.is_none() || self.community.is_some() || !self.users.is_empty(),
            "snmp.listen is set, but nobody could ask; add snmp.community or an [[snmp.user]]"
        );
        ensure!(
            self.listen.is_some() || self.community.is_none(),
            "snmp.community has no use without snmp.listen; set that"
        );
        ensure!(self.receivers.len() <= MAX_RECEIVERS, "there can be {MAX_RECEIVERS} of [[snmp.trap]]; take some out");
        for (index, user) in self.users.iter().enumerate() {
            user.protocols()?;
            let is_new = self.users[..index].iter().all(|other| other.name != user.name);
            ensure!(
                is_new && (1..=32).contains(&user.name.len()),
                "each snmp.user needs its own name of 1 to 32 characters"
            );
        }
        for Receiver { to, community, user, .. } in &self.receivers {
            ensure!(community.is_some() != user.is_some(), "the snmp.trap to {to} needs either a community or a user");
            let is_known = user.as_ref().is_none_or(|name| self.users.iter().any(|user| user.name == *name));
            ensure!(is_known, "the snmp.trap to {to} names a user that is not there; add an [[snmp.user]]");
        }
        let passwords = self.users.iter_mut().flat_map(|user| [&mut user.auth_password, &mut user.privacy_password]);
        let communities = self.receivers.iter_mut().flat_map(|receiver| &mut receiver.community);
        passwords.chain(communities).chain(&mut self.community).for_each(|secret| secret.place_in(folder));
        Ok(self)
    }

    /// Where the MIB is.
    pub(crate) fn root(&self) -> anyhow::Result<Oid> {
        let root = self.root.as_deref().unwrap_or(DEFAULT_ROOT).trim_start_matches('.');
        let root = Oid::parse(root).ok().filter(|oid| root.starts_with("1.3.6.1.4.1.") && oid.len() <= 32);
        root.context("snmp.root must be below an enterprise's number, such as 1.3.6.1.4.1.32473.1")
    }
}

/// `[webhook]`
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Webhook {
    url: Option<String>,
    pub(crate) secret: Option<Secret>,
    pub(crate) ca: Option<PathBuf>,
    pub(crate) api_url: Option<String>,
}

pub(super) fn web_address(setting: &str, text: &str) -> anyhow::Result<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.with_context(|| format!("{setting} is no web address; write it as https://HOST/PATH"))
}

impl Webhook {
    /// Checks it, and takes its paths from `folder`, where the file is.
    pub(super) fn checked(mut self, folder: &Path) -> anyhow::Result<Self> {
        ensure!(self.url()?.is_some() == self.secret.is_some(), "a webhook needs both webhook.url and webhook.secret");
        self.api_url.as_deref().map(|url| web_address("webhook.api_url", url)).transpose()?;
        self.secret.iter_mut().for_each(|secret| secret.place_in(folder));
        self.ca = self.ca.map(|ca| folder.join(ca));
        Ok(self)
    }

    pub(crate) fn url(&self) -> anyhow::Result<Option<Url>> {
        self.url.as_deref().map(|url| web_address("webhook.url", url)).transpose()
    }
}
