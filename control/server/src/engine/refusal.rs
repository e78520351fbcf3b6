//! Why a request was not carried out.

use tocsin_signalling::negotiation::NegotiationError;
use tocsin_signalling::sdp::SdpError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    /// It is sound, but not in the present state.
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Overloaded(&'static str),
    #[error("every port of --rtp-ports is in use")]
    OutOfPorts,
}

impl From<SdpError> for Refusal {
    fn from(error: SdpError) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<NegotiationError> for Refusal {
    fn from(error: NegotiationError) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<tocsin_media::Error> for Refusal {
    fn from(error: tocsin_media::Error) -> Self {
        match error {
            tocsin_media::Error::Overloaded => Self::Overloaded("the limit on open files or on legs is reached"),
            tocsin_media::Error::OutOfPorts => Self::OutOfPorts,
            tocsin_media::Error::CannotPlay(_) => Self::Conflict(error.to_string()),
            other => Self::Invalid(format!("{:#}", anyhow::Error::from(other))),
        }
    }
}
