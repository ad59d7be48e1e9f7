//! libpq's `sslmode`, on rustls.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

#[derive(Debug)]
pub struct Tls {
    pub mode: SslMode,
    /// `None` where the mode encrypts, but takes any certificate.
    roots: Option<RootCertStore>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Tls {
    pub fn new(sslmode: Option<&str>, root_file: Option<String>) -> Result<Self, String> {
        let wants_system = root_file.as_deref() == Some("system");
        let sslmode = sslmode.unwrap_or(if wants_system { "verify-full" } else { "prefer" });
        if wants_system && sslmode != "verify-full" {
            return Err("sslrootcert=system needs sslmode=verify-full".into());
        }
        let (mode, checks_chain) =
            match sslmode {
                "disable" => (SslMode::Disable, false),
                "allow" | "prefer" => (SslMode::Prefer, false),
                "require" => (SslMode::Require, root_file.is_some()),
                "verify-ca" | "verify-full" => (SslMode::Require, true),
                _ => return Err(
                    "its sslmode must be disable, allow, prefer, require, verify-ca or verify-full"
                        .into(),
                ),
            };
        let root_file = root_file.filter(|_| !wants_system);
        // Anyone can get a certificate from a public authority, so only its name means anything.
        let checks_name = sslmode == "verify-full" || root_file.is_none();
        let roots = checks_chain.then(|| roots(root_file)).transpose()?;
        Ok(Self {
            mode,
            roots,
            checks_name,
            algorithms: provider().signature_verification_algorithms,
        })
    }

    pub fn connector(self) -> Result<MakeRustlsConnect, Error> {
        let builder = ClientConfig::builder_with_provider(provider().into())
            .with_safe_default_protocol_versions()?;
        Ok(MakeRustlsConnect::new(
            builder
                .dangerous()
                .with_custom_certificate_verifier(Arc::new(self))
                .with_no_client_auth(),
        ))
    }
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but aws-lc is a far larger build"
)]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

fn roots(file: Option<String>) -> Result<RootCertStore, String> {
    let certificates = match &file {
        Some(file) => CertificateDer::pem_file_iter(file)
            .and_then(Iterator::collect)
            .map_err(|cause| format!("sslrootcert {file}: {cause}"))?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    Some(roots)
        .filter(|roots| !roots.is_empty())
        .ok_or_else(|| "there is no root certificate to trust; give sslrootcert".into())
}

impl ServerCertVerifier for Tls {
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
