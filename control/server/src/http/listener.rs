//! Connections, with or without TLS.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderMap, Request};
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::{Api, MAX_BODY, router};
use crate::config::{Network, Settings, allows};
use crate::descriptors::http_connections;

/// A connection that sends no request for this long is closed.
const IDLE: Duration = Duration::from_secs(30);
const HANDSHAKE: Duration = Duration::from_secs(10);
/// The first byte of a TLS handshake (RFC 8446, 5.1).
const TLS_HANDSHAKE: u8 = 22;
const NOT_TLS: &[u8] = b"HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n\
    This port serves HTTPS. Begin the address with https://\n";

/// Where a request comes from.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Client {
    pub(crate) address: IpAddr,
    pub(crate) is_encrypted: bool,
}

impl Client {
    /// Looks past the proxies that are trusted. Each adds its own peer to the end of the list.
    fn behind(mut self, proxies: &[Network], headers: &HeaderMap) -> Self {
        let is_proxy = |address| !proxies.is_empty() && allows(proxies, address);
        if is_proxy(self.address) {
            self.is_encrypted |= headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
        }
        let lists = headers.get_all("x-forwarded-for").into_iter().map(|list| list.to_str().unwrap_or_default());
        let mut hops = lists.flat_map(|list| list.split(',')).rev();
        while is_proxy(self.address)
            && let Some(hop) = hops.next().and_then(|hop| hop.trim().parse::<IpAddr>().ok())
        {
            self.address = hop.to_canonical();
        }
        self
    }
}

/// The routes, with the latest settings. A request sees the same settings from its start to its end.
struct Site(Mutex<(Api, Router)>);

impl Site {
    fn now(&self) -> (Arc<Settings>, Router) {
        let (api, routes) = &mut *self.0.lock();
        let latest = api.shared.latest();
        if !Arc::ptr_eq(&latest, &api.shared.settings) {
            api.shared.settings = latest.clone();
            *routes = router(api.clone());
        }
        (latest, routes.clone())
    }
}

/// Serves until the process ends.
pub(crate) async fn serve(listener: TcpListener, api: Api) {
    let site = Arc::new(Site(Mutex::new((api.clone(), router(api)))));
    let places = Arc::new(Semaphore::new(http_connections() as usize));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, peer)) = listener.accept().await else {
            // Out of descriptors: some will come free.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let tls = site.now().0.certificates.http.as_ref().map(|own| TlsAcceptor::from(own.config.clone()));
        let (peer, site) = (Client { address: peer.ip().to_canonical(), is_encrypted: tls.is_some() }, site.clone());
        tokio::spawn(async move {
            match tls {
                None => converse(stream, peer, site).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(HANDSHAKE, shake_hands(stream, &tls)).await {
                        converse(stream, peer, site).await;
                    }
                }
            }
            drop(place);
        });
    }
}

async fn shake_hands(
    mut stream: TcpStream,
    tls: &TlsAcceptor,
) -> std::io::Result<tokio_rustls::server::TlsStream<TcpStream>> {
    let mut first = [0];
    if stream.peek(&mut first).await? == 1 && first[0] != TLS_HANDSHAKE {
        stream.write_all(NOT_TLS).await?;
        stream.shutdown().await?;
        // Closing with the request unread would reset the connection, and the answer with it.
        tokio::io::copy(&mut stream.take(MAX_BODY as u64), &mut tokio::io::sink()).await?;
        return Err(std::io::ErrorKind::InvalidData.into());
    }
    tls.accept(stream).await
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, peer: Client, site: Arc<Site>) {
    let service = service_fn(move |mut request: Request<hyper::body::Incoming>| {
        let (settings, router) = site.now();
        let client = peer.behind(&settings.http.proxies, request.headers());
        request.extensions_mut().insert(client);
        TowerToHyperService::new(router).call(request)
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(MAX_BODY);
    let _ = http.serve_connection(TokioIo::new(stream), service).with_upgrades().await;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_trusted_proxy_can_name_the_client() {
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", "203.0.113.9, 192.0.2.7, 10.0.0.2".parse().unwrap());
        let seen = |peer: &str, proxies: &[Network]| {
            Client { address: peer.parse().unwrap(), is_encrypted: false }.behind(proxies, &headers).address.to_string()
        };
        let proxies = ["10.0.0.0/24".parse().unwrap()];
        assert_eq!(seen("10.0.0.1", &proxies), "192.0.2.7");
        assert_eq!(seen("198.51.100.1", &proxies), "198.51.100.1");
        assert_eq!(seen("127.0.0.1", &[]), "127.0.0.1");
    }
}
