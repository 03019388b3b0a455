//! The TLS settings for a broker, checked at the start so that a wrong file is not found by a
//! failing connection.

use std::{path::Path, sync::Arc};

use bytesize::ByteSize;
use rustls::{
    ClientConfig, InconsistentKeys, RootCertStore,
    crypto::ring,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::{CertifiedKey, SingleCertAndKey},
};

use crate::{
    Result,
    error::{failed, invalid, require},
    telemetry::settings::MqttSettings,
    text,
};

const LARGEST: ByteSize = ByteSize::mib(4);

pub(super) fn client_config(settings: &MqttSettings) -> Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &settings.ca_file {
        Some(path) => certificates(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    require!(
        !roots.is_empty(),
        "there is no authority to check the broker against: install ca-certificates, or give a \
         valid telemetry.mqtt.ca_file"
    );
    #[expect(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but is far lighter to build on a \
                  Raspberry Pi"
    )]
    let provider = ring::default_provider();
    let config = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(|error| failed!("cannot set up TLS: {error}"))?
        .with_root_certificates(roots);
    let Some((cert_file, key_file)) = settings.cert_file.as_ref().zip(settings.key_file.as_ref())
    else {
        return Ok(config.with_no_client_auth().into());
    };
    let key = PrivateKeyDer::from_pem_slice(text::read(key_file, LARGEST)?.as_bytes()).map_err(
        |error| {
            invalid!(
                "{} is not an unencrypted private key in PEM form: {error}",
                key_file.display()
            )
        },
    )?;
    let chain = certificates(cert_file)?;
    let key = (config.crypto_provider().key_provider.load_private_key(key))
        .map_err(|error| invalid!("{} cannot be used: {error}", key_file.display()))?;
    let certified = CertifiedKey::new(chain, key);
    // rustls cannot read X.509 version 1, which Mosquitto's recipe makes. It is the broker that
    // judges this certificate.
    require!(
        certified.keys_match() != Err(InconsistentKeys::KeyMismatch.into()),
        "{} does not go with {}",
        key_file.display(),
        cert_file.display()
    );
    let resolver = Arc::new(SingleCertAndKey::from(certified));
    Ok(config.with_client_cert_resolver(resolver).into())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(text::read(path, LARGEST)?.as_bytes()).collect();
    found.ok().filter(|found| !found.is_empty()).ok_or_else(|| {
        invalid!(
            "{} holds no certificate in PEM form, which begins -----BEGIN CERTIFICATE-----",
            path.display()
        )
    })
}
