//! Certificates, for HTTPS, SIP over TLS, and the connections that Tocsin makes.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

const MAX_PEM: u64 = 16 << 20;

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds in a fraction of aws-lc's time")]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Libraries that build their own TLS settings look for a provider of the whole process.
pub(crate) fn install_provider() {
    let _ = provider().install_default();
}

/// Windows saves it with a byte-order mark, and may use UTF-16.
fn pem(file: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(file).and_then(|opened| opened.take(MAX_PEM).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", file.display()))?;
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned().into_bytes())
}

fn certificates(file: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let all: Vec<_> = CertificateDer::pem_slice_iter(&pem(file)?)
        .collect::<Result<_, _>>()
        .with_context(|| format!("cannot read the certificates in {}", file.display()))?;
    ensure!(!all.is_empty(), "{} holds no certificate; give a PEM file", file.display());
    Ok(all)
}

/// What a listener shows its peers.
#[derive(Debug)]
pub(crate) struct Identity {
    pub(crate) chain: Vec<CertificateDer<'static>>,
    pub(crate) config: Arc<ServerConfig>,
}

impl Identity {
    /// `certificate` holds the chain and `key` its private key, both as PEM.
    pub(crate) fn read((certificate, key): (&Path, &Path)) -> anyhow::Result<Self> {
        let secret = PrivateKeyDer::from_pem_slice(&pem(key)?).map_err(|_| {
            anyhow!("cannot read a private key from {}; give a PEM file without a password", key.display())
        })?;
        let chain = certificates(certificate)?;
        let config = ServerConfig::builder_with_provider(provider().into())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain.clone(), secret);
        let config =
            config.with_context(|| format!("{} is not the key of {}", key.display(), certificate.display()))?;
        Ok(Self { chain, config: config.into() })
    }
}

/// Trusts the authorities in the PEM file `ca`, or else those of the system.
pub(crate) fn client(ca: Option<&Path>) -> anyhow::Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    match ca {
        Some(file) => certificates(file)?
            .into_iter()
            .try_for_each(|certificate| roots.add(certificate))
            .with_context(|| format!("cannot trust {}", file.display()))?,
        None => drop(roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs)),
    }
    Ok(ClientConfig::builder_with_provider(provider().into())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth())
}
