//! Everything that decides which session AWS issues.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::aws::{Client, EndpointOptions, Region, RoleArn, Session, create_session};
use crate::error::{Error, Result};
use crate::identity::{Signer, Source};

/// A session is only ever served for the recipe that it was made from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Recipe {
    pub identity: Source,
    pub request: create_session::Input,
    #[serde(default)]
    pub endpoint: EndpointOptions,
}

impl Recipe {
    /// Finds the mistakes that need neither a file nor the network to be seen.
    pub fn check(&self) -> Result<()> {
        let create_session::Input { trust_anchor_arn: anchor, profile_arn: profile, role_arn: role, .. } =
            &self.request;
        if anchor.region() != profile.region() {
            return Err(Error::usage(format!(
                "the trust anchor is in {} and the profile in {}; use a trust anchor and a profile of one region",
                anchor.region(),
                profile.region()
            )));
        }
        if anchor.partition() != role.partition() {
            return Err(Error::usage(format!(
                "the trust anchor is in partition {} and the role in {}; correct the start of one ARN",
                anchor.partition(),
                role.partition()
            )));
        }
        self.endpoint.check()
    }

    /// The role that a client ends up with.
    pub fn role(&self) -> &RoleArn {
        &self.request.role_arn
    }

    pub fn region(&self) -> Region {
        self.endpoint.region.clone().unwrap_or_else(|| self.request.trust_anchor_arn.region())
    }

    /// Reads the identity once, for a command that runs once.
    pub fn signer(&self) -> Result<Signer> {
        Ok(Signer::new(Arc::default(), Arc::new(self.identity.read()?)))
    }

    pub async fn create(&self, client: &Client, signer: &Signer) -> Result<Session> {
        let endpoint = self.endpoint.roles_anywhere(self.request.trust_anchor_arn.partition(), self.region())?;
        create_session::call(client, &endpoint, signer, &self.request).await
    }
}
