//! Which host and region a call goes to.

use serde::{Deserialize, Serialize};

use super::{Region, Url};
use crate::error::{Error, Result};

/// Where one service is called, and the scope that the call is signed for.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub url: Url,
    pub region: Region,
    pub service: &'static str,
}

/// The user's choices. What is left open follows from the trust anchor.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct EndpointOptions {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub region: Option<Region>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<Url>,
}

impl EndpointOptions {
    pub fn or(&self, defaults: &Self) -> Self {
        Self {
            region: self.region.as_ref().or(defaults.region.as_ref()).cloned(),
            url: self.url.as_ref().or(defaults.url.as_ref()).cloned(),
        }
    }

    pub fn check(&self) -> Result<()> {
        self.url.as_ref().map_or(Ok(()), refuse_clear_text)
    }

    pub fn roles_anywhere(&self, partition: &str, region: Region) -> Result<Endpoint> {
        let service = "rolesanywhere";
        let url = match &self.url {
            Some(url) => url.clone(),
            None => Url { secure: true, host: host(service, partition, &region)?, port: 443, path: String::new() },
        };
        refuse_clear_text(&url)?;
        Ok(Endpoint { url, region, service })
    }
}

fn refuse_clear_text(url: &Url) -> Result<()> {
    match url.secure || url.is_loopback() {
        true => Ok(()),
        false => Err(Error::usage(format!(
            "the endpoint {url} would carry credentials in clear text; use https, or plain http on loopback only"
        ))),
    }
}

fn host(service: &str, partition: &str, region: &Region) -> Result<String> {
    let suffix = match partition {
        "aws" | "aws-us-gov" => "amazonaws.com",
        "aws-cn" => "amazonaws.com.cn",
        "aws-eusc" => "amazonaws.eu",
        "aws-iso" => "c2s.ic.gov",
        "aws-iso-b" => "sc2s.sgov.gov",
        "aws-iso-e" => "cloud.adc-e.uk",
        "aws-iso-f" => "csp.hci.ic.gov",
        _ => {
            return Err(Error::usage(format!(
                "the partition {partition} is not known; name its endpoint with --endpoint"
            )));
        }
    };
    Ok(format!("{service}.{region}.{suffix}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_partition_has_its_host() {
        for (partition, region, suffix) in [
            ("aws", "eu-west-1", "amazonaws.com"),
            ("aws-us-gov", "us-gov-west-1", "amazonaws.com"),
            ("aws-cn", "cn-north-1", "amazonaws.com.cn"),
            ("aws-eusc", "eusc-de-east-1", "amazonaws.eu"),
            ("aws-iso", "us-iso-east-1", "c2s.ic.gov"),
            ("aws-iso-b", "us-isob-east-1", "sc2s.sgov.gov"),
            ("aws-iso-e", "eu-isoe-west-1", "cloud.adc-e.uk"),
            ("aws-iso-f", "us-isof-south-1", "csp.hci.ic.gov"),
        ] {
            let endpoint = EndpointOptions::default().roles_anywhere(partition, region.parse().unwrap()).unwrap();
            assert_eq!(endpoint.url.to_string(), format!("https://rolesanywhere.{region}.{suffix}"));
        }
        assert!(EndpointOptions::default().roles_anywhere("aws-new", "xx-east-1".parse().unwrap()).is_err());
    }
}
