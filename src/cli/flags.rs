//! The flags that several commands share, each declared once.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::Resettable;
use clap::{Args, value_parser};
use jiff::{Span, SpanRelativeTo};
use nix::unistd::User;

use super::identity_flags::IdentityFlags;
use super::network_flags::NetworkFlags;
use crate::aws::{ProfileArn, RoleArn, SessionName, TrustAnchorArn, Url, create_session};
use crate::binding::{Pins, Store, UnitName};
use crate::error::{Error, Result};
use crate::log;
use crate::session::Recipe;

pub const DEFAULT_PORT: u16 = 7224;

#[derive(Args)]
#[command(next_help_heading = "General")]
pub struct Global {
    /// Where bindings and env files are kept [default: $RUNTIME_DIRECTORY, else /run/roleport]
    #[arg(long, global = true, value_name = "DIR")]
    configuration_directory: Option<PathBuf>,
    /// Where services reach the server [default: http://127.0.0.1:7224]
    #[arg(long, global = true)]
    pub url: Option<Url>,
    /// The form of events on stderr
    #[arg(long, global = true, value_enum, default_value_t, value_name = "FORMAT")]
    pub log_format: log::Format,
    /// Show each step on stderr, without secrets
    #[arg(long, global = true)]
    pub debug: bool,
}

/// What it takes to get a session.
#[derive(Args)]
pub struct SessionFlags {
    #[command(flatten)]
    pub identity: IdentityFlags,
    #[command(flatten)]
    role: RoleFlags,
    #[command(flatten)]
    pub network: NetworkFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Role")]
struct RoleFlags {
    /// The trust anchor that the certificate chains to
    #[arg(long, required = true, value_name = "ARN")]
    trust_anchor_arn: Option<TrustAnchorArn>,
    /// The Roles Anywhere profile that lists the role
    #[arg(long, required = true, value_name = "ARN")]
    profile_arn: Option<ProfileArn>,
    /// The role to assume
    #[arg(long, required = true, value_name = "ARN")]
    role_arn: Option<RoleArn>,
    /// 900 to 43200 [default: the profile's]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u32).range(900..=43200))]
    session_duration: Option<u32>,
    /// A name for the session, if the profile accepts names
    #[arg(long, alias = "session-name", value_name = "NAME")]
    role_session_name: Option<SessionName>,
}

#[derive(Args)]
#[command(next_help_heading = "Callers")]
pub struct CallerFlags {
    /// Only processes of this user, or of those others that are named (repeatable)
    #[arg(long, value_name = "USER|UID", value_parser = user)]
    allow_user: Vec<u32>,
    /// Only processes of this systemd unit, or of those others that are named (repeatable)
    #[arg(long, value_name = "UNIT", value_parser = UnitName::complete)]
    allow_unit: Vec<UnitName>,
    /// Give IMDS credentials to every process that can reach the server
    #[arg(long, conflicts_with_all = ["allow_user", "allow_unit"])]
    allow_anyone: bool,
}

impl Global {
    pub fn store(&self) -> Result<Store> {
        // systemd joins several runtime directories with colons.
        let runtime = std::env::var_os("RUNTIME_DIRECTORY").unwrap_or_default();
        let first = runtime.as_bytes().split(|byte| *byte == b':').find(|path| !path.is_empty());
        let default = Path::new(std::ffi::OsStr::from_bytes(first.unwrap_or(b"/run/roleport")));
        Store::new(self.configuration_directory.as_deref().unwrap_or(default))
    }

    pub fn server_url(&self) -> Url {
        let default = || Url { secure: false, host: "127.0.0.1".into(), port: DEFAULT_PORT, path: String::new() };
        self.url.as_ref().map_or_else(default, Url::origin)
    }
}

impl SessionFlags {
    /// Whether any flag names an identity or a role, in a command that can do without.
    pub fn is_given(&self) -> bool {
        let RoleFlags { trust_anchor_arn, profile_arn, role_arn, .. } = &self.role;
        self.identity.is_given() || trust_anchor_arn.is_some() || profile_arn.is_some() || role_arn.is_some()
    }

    pub fn recipe(&self) -> Result<Recipe> {
        let identity = self.identity.source()?;
        required(&identity.certificates.first(), "--certificate")?;
        let recipe = Recipe {
            identity,
            request: create_session::Input {
                trust_anchor_arn: required(&self.role.trust_anchor_arn, "--trust-anchor-arn")?,
                profile_arn: required(&self.role.profile_arn, "--profile-arn")?,
                role_arn: required(&self.role.role_arn, "--role-arn")?,
                duration_seconds: self.role.session_duration,
                role_session_name: self.role.role_session_name.clone(),
            },
            endpoint: self.network.options()?,
        };
        recipe.check()?;
        Ok(recipe)
    }
}

impl CallerFlags {
    pub fn pins(&self) -> Pins {
        Pins { users: self.allow_user.clone(), units: self.allow_unit.clone(), anyone: self.allow_anyone }
    }
}

/// For `mut_args`, in a command that takes the shared flags but can do without them.
pub fn optional(argument: clap::Arg) -> clap::Arg {
    let is_flag = argument.get_long().is_some();
    if is_flag { argument.required(false).required_unless_present(Resettable::Reset) } else { argument }
}

pub fn required<T: Clone>(value: &Option<T>, flag: &str) -> Result<T> {
    value.clone().ok_or_else(|| Error::usage(format!("{flag} is missing; add it, or see --help")))
}

pub fn user(text: &str) -> Result<u32, &'static str> {
    let by_name = || User::from_name(text).ok().flatten().map(|user| user.uid.as_raw());
    text.parse()
        .ok()
        .or_else(by_name)
        .ok_or("there is no such user; give a uid, or pin a DynamicUser= service with --allow-unit")
}

/// `90`, `90s`, `30m`, `1h30m` or `14d`. A day is 24 hours.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let spelled = || text.parse::<Span>().ok()?.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok();
    let duration = text.parse().ok().map(Duration::from_secs).or_else(spelled);
    let within_reason = |duration: &Duration| (1..=100 * 366 * 86400).contains(&duration.as_secs());
    duration
        .filter(within_reason)
        .ok_or("expected a length of time from 1s to 100 years, such as 90s, 30m, 1h30m or 14d")
}
