//! Just enough HTTP/1.1 to ask the server for things, one connection a request.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;

use super::PATIENCE;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// Names are in lower case.
    pub headers: Vec<(String, String)>,
    pub body: String,
}

pub fn get(address: SocketAddr, target: &str, headers: &[(&str, &str)]) -> Reply {
    request(address, "GET", target, headers)
}

pub fn request(address: SocketAddr, method: &str, target: &str, headers: &[(&str, &str)]) -> Reply {
    let mut request = format!("{method} {target} HTTP/1.1\r\nConnection: close\r\n");
    if !headers.iter().any(|(name, _)| *name == "Host") {
        request += &format!("Host: {address}\r\n");
    }
    for (name, value) in headers {
        request += &format!("{name}: {value}\r\n");
    }
    request += "\r\n";

    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    Reply::parse(&text).unwrap_or_else(|| panic!("not an HTTP reply: {text:?}"))
}

impl Reply {
    fn parse(text: &str) -> Option<Self> {
        let (head, body) = text.split_once("\r\n\r\n")?;
        let mut lines = head.lines();
        let status = lines.next()?.split(' ').nth(1)?.parse().ok()?;
        let header = |line: &str| line.split_once(':').map(|(name, value)| (name.to_lowercase(), value.trim().into()));
        Some(Self { status, headers: lines.map(header).collect::<Option<_>>()?, body: body.into() })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|header| header.0 == name).map(|header| header.1.as_str())
    }

    /// Expects credentials, and returns the whole object.
    #[track_caller]
    pub fn credentials(&self) -> Value {
        self.json(200)
    }

    /// Expects credentials, and returns what tells one session from another.
    #[track_caller]
    pub fn access_key(&self) -> String {
        self.credentials()["AccessKeyId"].as_str().unwrap().into()
    }

    /// Expects an error in the shape that every SDK can read, and returns its message.
    #[track_caller]
    pub fn error(&self, status: u16) -> String {
        let body = self.json(status);
        for (lower, upper) in [("code", "Code"), ("message", "Message")] {
            assert!(body[lower].as_str().is_some_and(|text| !text.is_empty()), "no {lower}: {self:#?}");
            assert_eq!(body[lower], body[upper]);
        }
        assert_ne!(body["Code"], "Success");
        body["message"].as_str().unwrap().into()
    }

    #[track_caller]
    fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{self:#?}");
        assert_eq!(self.header("content-type"), Some("application/json"));
        serde_json::from_str(&self.body).unwrap()
    }
}
