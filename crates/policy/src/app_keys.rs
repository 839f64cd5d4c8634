//! Steps 1 to 3 of the decision: ApplicationID, MasterSecret and AppSecret.

use ems_domain::SecretDigest;

/// The values that one key accepts. There are several while it is being rotated, and none when it
/// is unset.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SecretSet(Vec<SecretDigest>);

impl SecretSet {
    pub fn new(digests: Vec<SecretDigest>) -> Self {
        Self(digests)
    }

    pub fn is_set(&self) -> bool {
        !self.0.is_empty()
    }

    /// An unset key accepts nothing.
    pub fn accepts(&self, sent: &[u8]) -> bool {
        let sent = SecretDigest::of(sent);

        // Every value is compared, so that the time taken does not tell which one matched.
        let mut found = false;
        for digest in &self.0 {
            found |= *digest == sent;
        }
        found
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().any(|digest| other.0.contains(digest))
    }

    /// A key that is set must be sent and must match. An unset key asks for nothing.
    fn is_met_by(&self, sent: Option<&[u8]>) -> bool {
        if !self.is_set() {
            return true;
        }

        sent.is_some_and(|sent| self.accepts(sent))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Keys {
    pub application_id: SecretSet,
    pub app_secret: SecretSet,
    pub master_secret: SecretSet,
}

#[derive(Clone, Copy, Default)]
pub struct SentKeys<'a> {
    pub application_id: Option<&'a [u8]>,
    pub app_secret: Option<&'a [u8]>,
    pub master_secret: Option<&'a [u8]>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum KeyRefusal {
    #[error("the X-Embarcadero-Application-Id header is missing or wrong")]
    ApplicationId,
    #[error("the X-Embarcadero-Master-Secret header is not accepted")]
    MasterSecret,
    #[error("the X-Embarcadero-App-Secret header is missing or wrong")]
    AppSecret,
}

impl Keys {
    /// Each key under the name that RAD Server gives it.
    pub fn by_name(&self) -> [(&'static str, &SecretSet); 3] {
        [
            ("ApplicationID", &self.application_id),
            ("AppSecret", &self.app_secret),
            ("MasterSecret", &self.master_secret),
        ]
    }

    /// Whether the caller holds the MasterSecret, if the keys pass at all.
    pub fn check(&self, sent: SentKeys<'_>) -> Result<bool, KeyRefusal> {
        // Step 1. MasterSecret does not excuse it.
        if !self.application_id.is_met_by(sent.application_id) {
            return Err(KeyRefusal::ApplicationId);
        }

        // Step 2. A right MasterSecret replaces AppSecret. Any other is refused, also when the
        // server has none.
        if let Some(master_secret) = sent.master_secret {
            if !self.master_secret.accepts(master_secret) {
                return Err(KeyRefusal::MasterSecret);
            }
            return Ok(true);
        }

        // Step 3.
        if !self.app_secret.is_met_by(sent.app_secret) {
            return Err(KeyRefusal::AppSecret);
        }
        Ok(false)
    }
}
