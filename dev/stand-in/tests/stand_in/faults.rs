use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use aws_stand_in::pki::Ca;
use aws_stand_in::{Fault, StandIn};

use crate::support::{Reply, Session, setup, wait_until};

#[test]
fn each_fault_does_what_it_says_until_cleared() {
    let (aws, ca) = setup();
    let request = Session::new(&ca.issue("a"), &[]).sign();
    let under = |fault| {
        aws.set_fault(Some(fault));
        request.open(aws.address())
    };
    let throttled = Reply::read(under(Fault::Throttle));
    assert_eq!((throttled.status, &*throttled.headers["x-amzn-errortype"]), (429, "ThrottlingException"));
    assert_eq!(Reply::read(under(Fault::Fail)).status, 500);
    let garbage = Reply::read(under(Fault::Garbage));
    assert!(garbage.status == 201 && serde_json::from_str::<serde_json::Value>(&garbage.body).is_err());
    assert_eq!(
        Reply::read(under(Fault::EmptyCredentials)).json()["credentialSet"][0]["credentials"]["accessKeyId"],
        ""
    );
    let redirect = Reply::read(under(Fault::Redirect("/elsewhere".into())));
    assert_eq!((redirect.status, &*redirect.headers["location"]), (307, "/elsewhere"));
    assert_eq!(under(Fault::Hangup).read(&mut [0]).unwrap(), 0);
    assert_eq!(std::io::copy(&mut under(Fault::Huge).take(32 << 20), &mut std::io::sink()).unwrap(), 32 << 20);
    assert_eq!((aws.calls().len(), aws.issued().len()), (7, 0));

    aws.set_fault(None);
    request.send(&aws).assert_created();
}

#[test]
fn a_stalled_request_is_recorded_and_answered_on_release() {
    let (aws, ca) = setup();
    aws.set_fault(Some(Fault::Stall));
    let stream = Session::new(&ca.issue("a"), &[]).sign().open(aws.address());
    wait_until(|| aws.calls().len() == 1);
    std::thread::sleep(Duration::from_millis(200));
    assert!(aws.issued().is_empty());
    aws.set_fault(None);
    Reply::read(stream).assert_created();
}

#[test]
fn a_delay_comes_before_the_answer() {
    let (aws, ca) = setup();
    let delay = Duration::from_millis(300);
    aws.configure(|settings| settings.delay = delay);
    Session::new(&ca.issue("a"), &[]).send(&aws).assert_created();
    assert!(aws.calls()[0].at.elapsed() >= delay);
}

#[test]
fn dropping_it_ends_even_a_stalled_request() {
    let (aws, ca) = setup();
    aws.set_fault(Some(Fault::Stall));
    let mut stream = Session::new(&ca.issue("a"), &[]).sign().open(aws.address());
    wait_until(|| aws.calls().len() == 1);
    drop(aws);
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
#[allow(deprecated, reason = "ring has no post-quantum key exchange")]
fn it_serves_tls_that_verifies() {
    let ca = Ca::root("Root");
    let aws = StandIn::start_tls(&ca.issue_server());
    aws.trust(&ca.pem());
    assert_eq!(aws.url(), format!("https://127.0.0.1:{}", aws.address().port()));
    let mut roots = rustls::RootCertStore::empty();
    roots.add(ca.der().into()).unwrap();
    let config = rustls::ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let config = config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let config = Arc::new(config.with_no_client_auth());
    for name in ["localhost", "127.0.0.1", "::1"] {
        let connection = rustls::ClientConnection::new(config.clone(), name.try_into().unwrap()).unwrap();
        let mut stream = rustls::StreamOwned::new(connection, TcpStream::connect(aws.address()).unwrap());
        stream.write_all(&Session::new(&ca.issue("a"), &[]).sign().bytes()).unwrap();
        Reply::read(stream).assert_created();
    }
}
