//! The certificates of HTTPS and SIP, read with the settings, so that a reload brings both or neither.

use std::sync::Arc;

use anyhow::Context;
use rustls::ClientConfig;
use tocsin_signalling::sip::agent::Transport;

use super::http::Http;
use super::sip::{Sip, Trunk};
use crate::tls::{self, Identity};

#[derive(Debug)]
pub(crate) struct Certificates {
    pub(crate) http: Option<Identity>,
    pub(crate) sip: Option<Identity>,
    /// Whom each trunk that speaks TLS is checked against.
    pub(crate) trunks: Vec<Option<Arc<ClientConfig>>>,
}

impl Certificates {
    pub(super) fn read(http: &Http, sip: &Sip) -> anyhow::Result<Self> {
        let of_sip = sip.certificate.as_deref().zip(sip.key.as_deref()).filter(|_| sip.listen_tls.is_some());
        let trust = |trunk: &Trunk| {
            let config = (trunk.transport() == Transport::Tls).then(|| tls::client(trunk.ca.as_deref()).map(Arc::new));
            config.transpose().with_context(|| format!("the trunk {:?}", trunk.name))
        };
        Ok(Self {
            http: http.identity().map(Identity::read).transpose().context("http.certificate")?,
            sip: of_sip.map(Identity::read).transpose().context("sip.certificate")?,
            trunks: sip.trunk.iter().map(trust).collect::<anyhow::Result<_>>()?,
        })
    }

    /// The server's own, each with its setting.
    pub(crate) fn own(&self) -> [(&'static str, Option<&Identity>); 2] {
        [("http.certificate", self.http.as_ref()), ("sip.certificate", self.sip.as_ref())]
    }
}
