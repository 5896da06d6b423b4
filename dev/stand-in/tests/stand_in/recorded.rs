//! Requests that three independent clients signed.

use aws_stand_in::pki::Ca;
use aws_stand_in::{PROFILE_ARN, ROLE_ARN, StandIn, TRUST_ANCHOR_ARN};

use crate::support::{Request, now};

#[derive(serde::Deserialize)]
struct Recording {
    trust_anchor: String,
    requests: Vec<Request>,
}

/// Runs `check` on each request, with the clock at the moment of its signing.
fn replay(anchor: Option<&str>, check: impl Fn(&StandIn, &Request)) -> StandIn {
    let recording: Recording = serde_json::from_str(include_str!("signed-requests.json")).unwrap();
    assert_eq!(recording.requests.len(), 11);
    let aws = StandIn::start();
    aws.trust(anchor.unwrap_or(&recording.trust_anchor));
    for request in &recording.requests {
        let signed = jiff::Timestamp::strptime("%Y%m%dT%H%M%SZ %z", format!("{} +0000", request.headers["x-amz-date"]));
        aws.configure(|settings| {
            settings.clock_offset = signed.unwrap().as_second() - now();
            settings.anchors = Some(vec![TRUST_ANCHOR_ARN.into()]);
            settings.profiles = Some(vec![PROFILE_ARN.into()]);
            settings.roles = Some(vec![ROLE_ARN.into()]);
        });
        check(&aws, request);
    }
    aws
}

#[test]
fn each_is_accepted_at_its_own_time() {
    let aws = replay(None, |aws, request| request.send(aws).assert_created());
    assert_eq!(aws.issued().len(), 11);
    assert_eq!(aws.issued()[0].serial, "154851301252087637405291074047958639622226844196");
    assert_eq!(aws.issued()[0].session_name, "1b1fc5c299286cc7163cd8a83a2fc2d6a70e1a24");
}

#[test]
fn each_is_refused_when_tampered_with() {
    fn edit(request: &mut Request, header: &str, from: &str, to: &str) {
        let value = request.headers[header].replacen(from, to, 1);
        assert_ne!(value, request.headers[header]);
        request.set(header, &value);
    }
    /// Changes a character near the end, where a signature's own bytes are.
    fn flip(request: &mut Request, header: &str) {
        let value = request.headers.get_mut(header).unwrap();
        let at = value.len() - 10;
        value.replace_range(at..=at, if &value[at..=at] == "0" { "1" } else { "0" });
    }
    let tamperings: [fn(&mut Request); 13] = [
        |request| request.body.push(' '),
        |request| request.target += if request.target.contains('?') { "&a=b" } else { "?a=b" },
        |request| flip(request, "authorization"),
        |request| flip(request, "x-amz-x509"),
        |request| flip(request, "x-amz-x509-chain"),
        |request| edit(request, "host", "us-east-1", "us-west-2"),
        |request| edit(request, "content-type", "json", "text"),
        |request| edit(request, "x-amz-date", "T0618", "T0619"),
        |request| edit(request, "authorization", "Credential=", "Credential=1"),
        |request| edit(request, "authorization", "us-east-1", "us-west-2"),
        |request| edit(request, "authorization", "SHA256", "SHA384"),
        |request| drop(request.headers.remove("x-amz-x509-chain")),
        |request| drop(request.headers.remove("authorization")),
    ];
    let aws = replay(None, |aws, request| {
        for tamper in tamperings {
            let mut request = request.clone();
            tamper(&mut request);
            request.send(aws).assert_denied("Invalid signature");
        }
    });
    assert_eq!((aws.calls().len(), aws.issued().len()), (11 * 13, 0));
}

#[test]
fn each_is_refused_later() {
    replay(None, |aws, request| {
        aws.configure(|settings| settings.clock_offset += 310);
        request.send(aws).assert_denied("Invalid signature");
    });
}

#[test]
fn each_is_refused_under_another_anchor_of_the_same_name() {
    let impostor = Ca::root("Example Root").pem();
    replay(Some(&impostor), |aws, request| request.send(aws).assert_denied("Untrusted signing certificate"));
}
