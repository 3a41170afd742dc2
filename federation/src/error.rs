use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {problem}", path.display())]
    File { path: PathBuf, problem: String },
    #[error("cannot read {}: {cause}", path.display())]
    System { path: PathBuf, cause: io::Error },
    #[error("{0}")]
    Card(String),
    #[error("cannot make or use a certificate: {0}")]
    Certificate(#[from] rcgen::Error),
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] rustls::Error),
    #[error(
        "cannot listen on {address}: {cause}; stop what uses the port, or change it in hospes.toml"
    )]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("the listener failed: {0}")]
    Serve(#[from] tonic::transport::Error),
}

impl Error {
    /// For `map_err`.
    pub fn in_file<E: Display>(path: &Path) -> impl FnOnce(E) -> Self + use<'_, E> {
        |problem| Self::File { path: path.into(), problem: problem.to_string() }
    }
}
