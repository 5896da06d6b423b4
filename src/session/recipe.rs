//! Everything that decides which session AWS issues.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::aws::{Client, Endpoint, EndpointOptions, Region, RoleArn, Session, create_session};
use crate::error::{Error, Kind, Result};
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

    pub fn endpoint(&self) -> Result<Endpoint> {
        self.endpoint.roles_anywhere(self.request.trust_anchor_arn.partition(), self.region())
    }

    pub async fn create(&self, client: &Client, signer: &Signer) -> Result<Session> {
        match create_session::call(client, &self.endpoint()?, signer, &self.request).await {
            // AWS does not say that the dates are at fault. Its reply has set the client's clock right.
            Err(mut error) if matches!(error.kind, Kind::Refused(_)) => {
                let now = client.now();
                if let Ok(Err(dates)) = signer.with(move |identity| Ok(identity.leaf.check_dates(now))).await {
                    error.message = format!("{}, and {}: {dates}", error.cause(), self.identity);
                }
                Err(error)
            }
            result => result,
        }
    }
}
