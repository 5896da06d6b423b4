use aws_stand_in::{Issued, StandIn};
use ring::hmac;

use crate::support::{Request, Session, amz_date, hex, setup};

const ACTION: &str = "Action=GetCallerIdentity&Version=2011-06-15";
const ALGORITHM: &str = "AWS4-HMAC-SHA256";

/// The same call signed four ways: POST and GET, in a header and presigned.
fn signed(issued: &Issued, service: &str, offset: i64) -> Vec<Request> {
    let date = amz_date(offset);
    let scope = format!("{}/eu-west-1/{service}/aws4_request", &date[..8]);
    let credential = format!("{}/{scope}", issued.access_key_id);
    let signature = |request: &Request| {
        let text = request.string_to_sign(ALGORITHM, &date, &scope);
        let mut key = format!("AWS4{}", issued.secret_access_key).into_bytes();
        for part in scope.split('/').chain([text.as_str()]) {
            key = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes()).as_ref().to_vec();
        }
        hex(&key)
    };
    let escape = |text: &str| text.replace('/', "%2F").replace('+', "%2B").replace('=', "%3D");

    let in_header =
        [Request::new("POST", "/", ACTION), Request::new("GET", &format!("/?{ACTION}"), "")].map(|mut request| {
            request.set("x-amz-date", &date);
            request.set("x-amz-security-token", &issued.session_token);
            let (names, signature) = (request.signed_headers(), signature(&request));
            let header = format!("{ALGORITHM} Credential={credential}, SignedHeaders={names}, Signature={signature}");
            request.set("authorization", &header);
            request
        });
    let presigned = ["POST", "GET"].map(|method| {
        let (credential, token) = (escape(&credential), escape(&issued.session_token));
        let target = format!(
            "/?{ACTION}&X-Amz-Algorithm={ALGORITHM}&X-Amz-Credential={credential}&X-Amz-Date={date}\
             &X-Amz-Expires=60&X-Amz-Security-Token={token}&X-Amz-SignedHeaders=host"
        );
        let request = Request::new(method, &target, "");
        Request { target: format!("{target}&X-Amz-Signature={}", signature(&request)), ..request }
    });
    [in_header, presigned].concat()
}

#[track_caller]
fn assert_answers(aws: &StandIn, requests: Vec<Request>, status: u16, text: &str) {
    for request in requests {
        let reply = request.send(aws);
        assert!(reply.status == status && reply.body.contains(text), "wanted {text}, got {reply:?}");
    }
}

#[test]
fn only_live_credentials_that_it_issued_have_an_identity() {
    let (aws, ca) = setup();
    let session = Session::new(&ca.issue("a"), &[]).with("roleSessionName", "web");
    session.send(&aws).assert_created();
    session.send(&aws).assert_created();
    let [good, other] = &aws.issued()[..] else { panic!("wanted two sessions") };
    let arn = "<Arn>arn:aws:sts::111122223333:assumed-role/example/web</Arn>";
    assert_answers(&aws, signed(good, "sts", 0), 200, arn);

    let wrong = Issued { secret_access_key: other.secret_access_key.clone(), ..good.clone() };
    assert_answers(&aws, signed(&wrong, "sts", 0), 403, "SignatureDoesNotMatch");
    let wrong = Issued { session_token: other.session_token.clone(), ..good.clone() };
    assert_answers(&aws, signed(&wrong, "sts", 0), 403, "InvalidClientTokenId");
    let wrong = Issued { access_key_id: "ASIAUNKNOWN".into(), ..good.clone() };
    assert_answers(&aws, signed(&wrong, "sts", 0), 403, "InvalidClientTokenId");
    assert_answers(&aws, signed(good, "s3", 0), 403, "correct service");
    assert_answers(&aws, signed(good, "sts", -1000), 403, "Signature expired");
    assert_answers(&aws, signed(good, "sts", 1000), 403, "Signature not yet current");
    assert_answers(&aws, vec![Request::new("POST", "/", ACTION)], 403, "MissingAuthenticationToken");
    assert_answers(&aws, vec![Request::new("POST", "/", "Action=AssumeRole")], 400, "InvalidAction");

    aws.configure(|settings| settings.clock_offset = 3600);
    assert_answers(&aws, signed(good, "sts", 3600), 403, "ExpiredToken");
}
