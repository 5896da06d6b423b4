//! A small HTTP client and signer, written apart from the code that checks them.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use aws_stand_in::pki::{Ca, Digest, KeyKind, Leaf};
use aws_stand_in::{PROFILE_ARN, ROLE_ARN, StandIn, TRUST_ANCHOR_ARN};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

pub fn setup() -> (StandIn, Ca) {
    let (aws, ca) = (StandIn::start(), Ca::root("Root"));
    aws.trust(&ca.pem());
    (aws, ca)
}

#[derive(Clone, serde::Deserialize)]
pub struct Request {
    pub method: String,
    pub target: String,
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

impl Request {
    pub fn new(method: &str, target: &str, body: &str) -> Request {
        let headers = BTreeMap::from([("host".into(), "aws.test".into())]);
        Request { method: method.into(), target: target.into(), headers, body: body.into() }
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.headers.insert(name.into(), value.into());
    }

    pub fn signed_headers(&self) -> String {
        Vec::from_iter(self.headers.keys().cloned()).join(";")
    }

    /// Covers every header. The query must already be canonical.
    pub fn string_to_sign(&self, algorithm: &str, date: &str, scope: &str) -> String {
        let sha256 = |text: &str| hex(ring::digest::digest(&ring::digest::SHA256, text.as_bytes()).as_ref());
        let (path, query) = self.target.split_once('?').unwrap_or((&self.target, ""));
        let headers: String = self.headers.iter().map(|(name, value)| format!("{name}:{value}\n")).collect();
        let (method, names, payload) = (&self.method, self.signed_headers(), sha256(&self.body));
        let canonical = format!("{method}\n{path}\n{query}\n{headers}\n{names}\n{payload}");
        format!("{algorithm}\n{date}\n{scope}\n{}", sha256(&canonical))
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut request = self.clone();
        request.set("connection", "close");
        if self.headers.contains_key("transfer-encoding") {
            request.body = self.body.chars().map(|c| format!("1\r\n{c}\r\n")).collect::<String>() + "0\r\n\r\n";
        } else {
            request.set("content-length", &self.body.len().to_string());
        }
        let headers: String = request.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        format!("{} {} HTTP/1.1\r\n{headers}\r\n{}", self.method, self.target, request.body).into_bytes()
    }

    pub fn open(&self, address: SocketAddr) -> TcpStream {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.write_all(&self.bytes()).unwrap();
        stream
    }

    pub fn send(&self, aws: &StandIn) -> Reply {
        Reply::read(self.open(aws.address()))
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

impl Reply {
    pub fn read(mut stream: impl Read) -> Reply {
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        let headers = head.lines().filter_map(|line| line.split_once(": ")).map(|(k, v)| (k.into(), v.into()));
        Reply { status: head[9..12].parse().unwrap(), headers: headers.collect(), body: body.into() }
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    pub fn assert_created(&self) {
        assert_eq!(self.status, 201, "{self:?}");
    }

    #[track_caller]
    pub fn assert_denied(&self, text: &str) {
        assert!(self.status == 403 && self.body.contains(text), "wanted {text}, got {self:?}");
        assert_eq!(self.headers["x-amzn-errortype"], "AccessDeniedException");
    }

    #[track_caller]
    pub fn assert_invalid(&self, field: &str) {
        assert!(self.status == 400 && self.body.contains(field), "wanted {field}, got {self:?}");
        assert_eq!(self.headers["x-amzn-errortype"], "ValidationException");
    }
}

/// A CreateSession call before it is signed, so that a test can have a wrong one signed properly.
#[derive(Clone)]
pub struct Session {
    pub leaf: Leaf,
    pub chain: Option<String>,
    pub algorithm: &'static str,
    pub digest: Digest,
    pub serial: String,
    pub region: &'static str,
    pub service: &'static str,
    pub unsigned: &'static str,
    pub body: Value,
}

impl Session {
    pub fn new(leaf: &Leaf, chain: &[&Ca]) -> Session {
        let chain: Vec<_> = chain.iter().map(|ca| BASE64_STANDARD.encode(ca.der())).collect();
        Session {
            leaf: leaf.clone(),
            chain: (!chain.is_empty()).then(|| chain.join(",")),
            algorithm: match leaf.key.kind() {
                KeyKind::Rsa2048 | KeyKind::Rsa3072 | KeyKind::Rsa4096 => "AWS4-X509-RSA-SHA256",
                KeyKind::P256 | KeyKind::P384 | KeyKind::P521 => "AWS4-X509-ECDSA-SHA256",
                KeyKind::MlDsa44 | KeyKind::MlDsa65 | KeyKind::MlDsa87 => "AWS4-X509-MLDSA",
            },
            digest: Digest::Sha256,
            serial: leaf.serial(),
            region: "us-east-1",
            service: "rolesanywhere",
            unsigned: "",
            body: json!({ "trustAnchorArn": TRUST_ANCHOR_ARN, "profileArn": PROFILE_ARN, "roleArn": ROLE_ARN }),
        }
    }

    pub fn with(&self, field: &str, value: impl Into<Value>) -> Session {
        let mut session = self.clone();
        session.body[field] = value.into();
        session
    }

    pub fn sign(&self) -> Request {
        let Session { algorithm, serial, region, service, .. } = self;
        let date = amz_date(0);
        let mut request = Request::new("POST", "/sessions", &self.body.to_string());
        request.set("content-type", "application/json");
        request.set("x-amz-date", &date);
        request.set("x-amz-x509", &BASE64_STANDARD.encode(self.leaf.der()));
        request.headers.extend(self.chain.clone().map(|chain| ("x-amz-x509-chain".into(), chain)));
        let unsigned = request.headers.remove_entry(self.unsigned);
        let (scope, names) = (format!("{}/{region}/{service}/aws4_request", &date[..8]), request.signed_headers());
        let signature =
            hex(&self.leaf.key.sign(self.digest, request.string_to_sign(algorithm, &date, &scope).as_bytes()));
        let fields = format!("Credential={serial}/{scope}, SignedHeaders={names}, Signature={signature}");
        request.set("authorization", &format!("{algorithm} {fields}"));
        request.headers.extend(unsigned);
        request
    }

    pub fn send(&self, aws: &StandIn) -> Reply {
        self.sign().send(aws)
    }
}

pub fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

pub fn amz_date(offset: i64) -> String {
    jiff::Timestamp::from_second(now() + offset).unwrap().strftime("%Y%m%dT%H%M%SZ").to_string()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    for _ in 0..6000 {
        if condition() {
            return;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    panic!("waited a minute in vain");
}
