//! How `tocsin reload`, `drain` and `doctor` reach the server: a line of JSON each way, on an abstract Unix socket.
//!
//! It is named after the path of the config file, and a second one after that of the data folder. So a command needs no
//! token, no certificate and no disk, and finds the server also while the file is broken. Each side checks the other's
//! user. After an upgrade the command is newer than the server, so messages only ever gain fields.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use rustix::process::geteuid;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};

use super::Service;

const MAX_REQUEST: u64 = 4096;
const MAX_REPLY: u64 = 1 << 20;
/// Longer than the server waits for a disk.
const PATIENCE: Duration = Duration::from_secs(45);

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub(crate) enum Request {
    Reload,
    /// Without `on`, it only looks.
    Drain {
        on: Option<bool>,
    },
    Status,
}

/// It goes by the path's text alone, since the disk may be stalled.
fn address_of(path: &Path) -> io::Result<SocketAddr> {
    let mut plain = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        if part == Component::ParentDir { _ = plain.pop() } else { plain.push(part) }
    }
    SocketAddr::from_abstract_name(format!("tocsin/{}", blake3::hash(plain.as_os_str().as_bytes())))
}

/// The server goes on without, since calls do not depend on it.
pub(crate) fn listen(service: &Arc<Service>, path: &Path) {
    let bind = || {
        let listener = UnixListener::bind_addr(&address_of(path)?)?;
        listener.set_nonblocking(true)?;
        tokio::net::UnixListener::from_std(listener)
    };
    match bind() {
        Ok(listener) => drop(tokio::spawn(accept(service.clone(), listener))),
        Err(error) => tracing::warn!(
            "commands cannot find this server by {}, which another one may have too ({error}); use SIGHUP or the API",
            path.display()
        ),
    }
}

async fn accept(service: Arc<Service>, listener: tokio::net::UnixListener) {
    loop {
        match listener.accept().await {
            Ok((stream, _)) if stream.peer_cred().is_ok_and(|peer| [0, geteuid().as_raw()].contains(&peer.uid())) => {
                tokio::spawn(tokio::time::timeout(PATIENCE, answer(service.clone(), stream)));
            }
            Ok(_) => {}
            // Out of descriptors: some will come free.
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn answer(service: Arc<Service>, mut stream: tokio::net::UnixStream) -> io::Result<()> {
    let mut line = String::new();
    tokio::io::BufReader::new((&mut stream).take(MAX_REQUEST)).read_line(&mut line).await?;
    let reply = match serde_json::from_str(&line) {
        Ok(Request::Reload) => service.reload().await.map(|changes| json!(changes)),
        Ok(Request::Drain { on }) => service.drain(on).await.map(|drain| json!(drain)),
        Ok(Request::Status) => service.status().await.map(|status| json!(status)),
        Err(_) => Err(crate::engine::Refusal::Invalid("the server's release does not have this command".into())),
    };
    let reply: Result<Value, String> = reply.map_err(|refusal| refusal.to_string());
    stream.write_all(format!("{}\n", json!(reply)).as_bytes()).await
}

/// The standard library cannot ask this yet.
fn peer_of(stream: &UnixStream) -> io::Result<tokio::net::unix::UCred> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let _inside = runtime.enter();
    stream.set_nonblocking(true)?;
    let peer = tokio::net::UnixStream::from_std(stream.try_clone()?)?.peer_cred();
    stream.set_nonblocking(false).and(peer)
}

/// Asks the server that was given `path` as its config or its data folder. `None` if there is no such server.
pub(crate) fn ask<T: DeserializeOwned>(path: &Path, request: Request) -> anyhow::Result<Option<T>> {
    let connect = |path: &Path| UnixStream::connect_addr(&address_of(path)?);
    let Ok(mut stream) = connect(path).or_else(|_| connect(&path.canonicalize()?)) else { return Ok(None) };
    let (peer, own) = (peer_of(&stream)?, geteuid());
    // Any user can take the name while it is free, and could then say that no call is left.
    let has_the_path = || path.metadata().is_ok_and(|it| it.uid() == peer.uid() || it.gid() == peer.gid());
    ensure!(
        peer.uid() == own.as_raw() || (own.is_root() && has_the_path()),
        "that server runs as another user; run this with `sudo -u '#{}'`",
        peer.uid()
    );
    let mut converse = || {
        let mut line = String::new();
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(format!("{}\n", json!(request)).as_bytes())?;
        BufReader::new((&stream).take(MAX_REPLY)).read_line(&mut line)?;
        anyhow::Ok(serde_json::from_str::<Result<T, String>>(&line)?)
    };
    let reply = converse().context("the server does not answer")?;
    reply.map(Some).map_err(|why| anyhow!(why))
}
