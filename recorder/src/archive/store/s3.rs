//! A store in an S3-compatible bucket.

use std::io::{self, Read};
use std::time::Duration;

use futures_util::StreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, Checksum};
use object_store::client::{HttpClient, HttpConnector};
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};

use super::{Backend, Frozen, Pieces, read_up_to};
use crate::Error;
use crate::archive::{Bucket, reactor};

/// How much is in memory at once. With S3's 10,000 parts, a file can have 80 GB.
const PART: usize = 8 << 20;
const PATIENCE: Duration = Duration::from_secs(20);
/// For a whole part, over a slow line.
const UPLOAD_PATIENCE: Duration = Duration::from_secs(120);

pub(super) struct S3 {
    bucket: AmazonS3,
    prefix: String,
}

#[derive(Debug)]
struct Connector(reqwest::Client);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}

pub(super) fn url(bucket: &Bucket) -> String {
    format!("{}/{}/{}", bucket.endpoint.trim_end_matches('/'), bucket.name, bucket.prefix).trim_end_matches('/').into()
}

fn says(error: &object_store::Error, codes: &[&str]) -> bool {
    codes.iter().any(|code| error.to_string().contains(code))
}

/// None if there is no such file.
fn request<T>(patience: Duration, sent: impl Future<Output = object_store::Result<T>>) -> io::Result<Option<T>> {
    match reactor::block_on(async { tokio::time::timeout(patience, sent).await }) {
        Ok(Ok(answer)) => Ok(Some(answer)),
        Ok(Err(error @ object_store::Error::NotFound { .. })) if !says(&error, &["NoSuchBucket", "NoSuchUpload"]) => {
            Ok(None)
        }
        Ok(Err(error)) if says(&error, &["InvalidObjectState"]) => Err(io::Error::other(Frozen)),
        Ok(Err(error)) => {
            let words: Vec<_> = reactor::explain(&error).split_whitespace().map(String::from).collect();
            let cause: String = words.join(" ").chars().take(600).collect();
            Err(io::Error::other(format!("{cause}; check the endpoint, the bucket and the keys")))
        }
        Err(_) => Err(io::Error::other(format!("it has not answered for {} s", patience.as_secs()))),
    }
}

fn required<T>(answer: Option<T>) -> io::Result<T> {
    answer.ok_or_else(|| io::Error::other("the server knows no such bucket; create it"))
}

impl S3 {
    pub(super) fn new(bucket: &Bucket) -> Result<Self, Error> {
        let unusable = |why: &dyn std::fmt::Display| Error::BadQuery(format!("the bucket {}: {why}", url(bucket)));
        if [&bucket.endpoint, &bucket.name, &bucket.access_key, &bucket.secret_key].iter().any(|text| text.is_empty()) {
            return Err(unusable(&"it needs an endpoint, a name, an access key and a secret key"));
        }
        // Not `from_env`; and with both keys given, the builder looks for no other credentials.
        let builder = AmazonS3Builder::new()
            .with_endpoint(&bucket.endpoint)
            .with_bucket_name(&bucket.name)
            .with_region(if bucket.region.is_empty() { "us-east-1" } else { &bucket.region })
            .with_access_key_id(&bucket.access_key)
            .with_secret_access_key(&bucket.secret_key)
            .with_allow_http(true)
            .with_disable_bulk_delete(true)
            .with_retry(RetryConfig { max_retries: 2, retry_timeout: PATIENCE, ..RetryConfig::default() })
            .with_http_connector(Connector(reactor::client(bucket.tls.as_ref())?));
        let builder = if bucket.omits_checksums { builder } else { builder.with_checksum_algorithm(Checksum::SHA256) };
        Ok(Self { bucket: builder.build().map_err(|error| unusable(&error))?, prefix: bucket.prefix.clone() })
    }

    fn path(&self, key: &str) -> Path {
        format!("{}/{key}", self.prefix).into()
    }
}

impl Backend for S3 {
    fn write(&self, key: &str, content: &mut dyn Read) -> io::Result<()> {
        let (path, mut part) = (self.path(key), read_up_to(content, PART)?);
        if part.len() < PART {
            let patience = PATIENCE + UPLOAD_PATIENCE.mul_f64(part.len() as f64 / PART as f64);
            return required(request(patience, self.bucket.put(&path, part.into()))?).map(drop);
        }
        let mut upload = required(request(PATIENCE, self.bucket.put_multipart(&path))?)?;
        let send = || {
            while !part.is_empty() {
                required(request(UPLOAD_PATIENCE, async { upload.put_part(part.into()).await })?)?;
                part = read_up_to(content, PART)?;
            }
            required(request(UPLOAD_PATIENCE, upload.complete())?).map(drop)
        };
        send().inspect_err(|_| drop(request(PATIENCE, upload.abort())))
    }

    fn read(&self, key: &str) -> io::Result<Option<Box<dyn Read>>> {
        let Some(found) = request(PATIENCE, self.bucket.get(&self.path(key)))? else { return Ok(None) };
        let mut stream = found.into_stream().fuse();
        let next = move || Ok(required(request(PATIENCE, async { stream.next().await.transpose() })?)?.map(Vec::from));
        Ok(Some(Box::new(Pieces::new(next))))
    }

    fn remove(&self, key: &str) -> io::Result<()> {
        request(PATIENCE, self.bucket.delete(&self.path(key))).map(drop)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let listed = required(request(PATIENCE, self.bucket.list_with_delimiter(Some(&self.path(folder))))?)?;
        let paths = listed.common_prefixes.iter().chain(listed.objects.iter().map(|file| &file.location));
        let mut names: Vec<_> = paths.filter_map(Path::filename).map(String::from).collect();
        names.sort_unstable();
        Ok(names)
    }
}
