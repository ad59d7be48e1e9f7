//! libpq's `sslmode` and certificates, on rustls.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::parameters::Parameters;
use crate::fs::in_home;
use crate::text;

pub struct Tls {
    /// Tried in this order, on each server that is not a socket.
    pub attempts: &'static [SslMode],
    /// As in libpq, a faulty file is no error until a connection needs it.
    pub connector: Result<MakeRustlsConnect, String>,
}

#[derive(Debug)]
struct Verifier {
    /// `None` where the mode encrypts, but takes any certificate.
    roots: Option<RootCertStore>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Clone, Copy, PartialEq)]
enum Check {
    IfThereAreRoots,
    Chain,
    ChainAndName,
}

impl Tls {
    pub(super) fn new(given: &Parameters) -> Result<Self, String> {
        use SslMode::{Disable, Require};
        let mut modes: [(_, (&[_], _)); 6] = [
            ("prefer", (&[Require, Disable], Check::IfThereAreRoots)),
            ("disable", (&[Disable], Check::IfThereAreRoots)),
            ("allow", (&[Disable, Require], Check::IfThereAreRoots)),
            ("require", (&[Require], Check::IfThereAreRoots)),
            ("verify-ca", (&[Require], Check::Chain)),
            ("verify-full", (&[Require], Check::ChainAndName)),
        ];
        let wants_system = given.text("sslrootcert") == Some("system");
        if wants_system {
            modes.rotate_right(1);
        }
        let (attempts, check) = given.choice("sslmode", &modes)?;
        if wants_system && check != Check::ChainAndName {
            return Err("sslrootcert=system needs sslmode=verify-full".into());
        }
        Ok(Self { attempts, connector: connector(given, check, minor_versions(given)?) })
    }
}

/// The lowest and highest x of TLS 1.x.
fn minor_versions(given: &Parameters) -> Result<[usize; 2], String> {
    let minor = |name, default| match given.text(name) {
        None => Ok(default),
        Some(text) => ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]
            .iter()
            .position(|version| version.eq_ignore_ascii_case(text))
            .ok_or(format!("its {name} must be TLSv1.2 or TLSv1.3")),
    };
    match [minor("ssl_min_protocol_version", 2)?, minor("ssl_max_protocol_version", 3)?] {
        [min, max] if max < min.max(2) => {
            Err("its ssl_max_protocol_version is below TLSv1.2 or the minimum".into())
        }
        range => Ok(range),
    }
}

/// The file that a parameter names, else the default one if it is there.
fn file(given: &Parameters, name: &str, default: &str) -> Option<PathBuf> {
    let default = || Some(in_home(".postgresql")?.join(default)).filter(|path| path.exists());
    given.text(name).map(PathBuf::from).or_else(default)
}

fn connector(
    given: &Parameters,
    check: Check,
    [min, max]: [usize; 2],
) -> Result<MakeRustlsConnect, String> {
    let root_file = file(given, "sslrootcert", "root.crt").filter(|it| it != Path::new("system"));
    let checks_chain = check != Check::IfThereAreRoots || root_file.is_some();
    if let Some(list) = file(given, "sslcrl", "root.crl").filter(|_| checks_chain) {
        let list = text::path(&list);
        return Err(format!("{list} is the default of sslcrl, and cachectl cannot honour it"));
    }
    let verifier = Verifier {
        roots: checks_chain.then(|| roots(root_file.as_deref())).transpose()?,
        // Anyone can get a certificate from a public authority, so only its name means anything.
        checks_name: check == Check::ChainAndName || root_file.is_none(),
        algorithms: provider().signature_verification_algorithms,
    };
    let versions = [(2, &TLS12), (3, &TLS13)].into_iter().filter(|it| (min..=max).contains(&it.0));
    let builder = ClientConfig::builder_with_provider(provider().into())
        .with_protocol_versions(&versions.map(|(_, version)| version).collect::<Vec<_>>())
        .map_err(|cause| cause.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match file(given, "sslcert", "postgresql.crt").filter(|path| path.exists()) {
        None => builder.with_no_client_auth(),
        Some(chain) => builder
            .with_client_auth_cert(certificates("sslcert", &chain)?, private_key(given)?)
            .map_err(|cause| format!("sslkey: {cause}"))?,
    };
    config.enable_sni = given.text("sslsni").is_none_or(|value| value.starts_with('1'));
    Ok(MakeRustlsConnect::new(config))
}

fn certificates(name: &str, file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_file_iter(file)
        .and_then(Iterator::collect)
        .map_err(|cause| format!("{name} {}: {cause}", text::path(file)))
}

fn private_key(given: &Parameters) -> Result<PrivateKeyDer<'static>, String> {
    let path =
        file(given, "sslkey", "postgresql.key").ok_or("there is an sslcert, but no sslkey")?;
    let failed = |cause: &dyn std::fmt::Display| format!("sslkey {}: {cause}", text::path(&path));
    let meta = path.metadata().map_err(|cause| failed(&crate::error::describe(&cause)))?;
    // Root may let a group read it.
    if meta.mode() & if meta.uid() == 0 { 0o037 } else { 0o077 } != 0 {
        return Err(failed(&"others may read it; chmod it to 600"));
    }
    PrivateKeyDer::from_pem_file(&path).map_err(|cause| failed(&cause))
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but aws-lc is a far larger build"
)]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

fn roots(file: Option<&Path>) -> Result<RootCertStore, String> {
    let certificates = match file {
        Some(file) => certificates("sslrootcert", file)?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    Some(roots)
        .filter(|roots| !roots.is_empty())
        .ok_or_else(|| "there is no root certificate to trust; give sslrootcert".into())
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(roots) = &self.roots {
            let certificate = ParsedCertificate::try_from(certificate)?;
            verify_server_cert_signed_by_trust_anchor(
                &certificate,
                roots,
                intermediates,
                now,
                self.algorithms.all,
            )?;
            if self.checks_name {
                verify_server_name(&certificate, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
