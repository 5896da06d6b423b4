use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output};

use aws_stand_in::pki::Ca;
use serde_json::json;

use crate::support::{Reply, Request, Session, wait_until};

fn scratch(name: &str) -> PathBuf {
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("stand-in-{name}"));
    let _ = fs::remove_dir_all(&directory);
    fs::create_dir_all(&directory).unwrap();
    directory
}

fn command(directory: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_aws-stand-in"));
    command.current_dir(directory).env_clear().args(arguments.split(' '));
    command
}

/// Standard output on success, standard error on failure.
fn outcome(command: &mut Command) -> Result<String, String> {
    let Output { status, stdout, stderr } = command.output().unwrap();
    if status.success() { Ok(String::from_utf8(stdout).unwrap()) } else { Err(String::from_utf8(stderr).unwrap()) }
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_script_can_issue_serve_and_steer() {
    let directory = scratch("serve");
    let read = |name: &str| fs::read_to_string(directory.join(name)).unwrap();
    outcome(&mut command(&directory, "pki root --directory ca")).unwrap();
    let issue = "pki issue --directory ca --name host --certificate host.pem --private-key host.key";
    let serial = outcome(&mut command(&directory, issue)).unwrap();
    assert_eq!(serial.trim(), Ca::from_pem(&read("host.pem"), &read("host.key")).unwrap().serial());

    let _server = Running(command(&directory, "serve --trust ca/ca.pem --url-file url --lifetime 7").spawn().unwrap());
    wait_until(|| directory.join("url").exists());
    let address = read("url").trim().strip_prefix("http://").unwrap().parse().unwrap();
    let send = |request: &Request| Reply::read(request.open(address));
    let patch = |body: &str| send(&Request::new("POST", "/_stand-in/settings", body));

    let leaf = Ca::from_pem(&read("ca/ca.pem"), &read("ca/ca.key")).unwrap().issue("a");
    let request = Session::new(&leaf, &[]).sign();
    let settings = patch(r#"{"fault": "throttle", "delay": 0.01}"#).json();
    assert_eq!((&settings["lifetime"], &settings["delay"]), (&json!(7), &json!(0.01)));
    assert_eq!(patch(r#"{"fault": null, "misspelt": 1}"#).status, 400);
    assert_eq!(send(&request).status, 429);
    patch(r#"{"fault": null}"#);
    let key_id = &send(&request).json()["credentialSet"][0]["credentials"]["accessKeyId"];
    assert_eq!(
        send(&Request::new("GET", "/_stand-in/issued", "")).json()[0]["access_key_id"],
        key_id.as_str().unwrap()
    );
    assert_eq!(send(&Request::new("GET", "/_stand-in/calls", "")).json()[1]["serial"], leaf.serial());
}

#[test]
fn fetch_sends_the_token_and_reports_the_answer() {
    let directory = scratch("fetch");
    fs::write(directory.join("token"), "from-file").unwrap();
    let fetch = |variable: &str, value: &str, status: &str, body: &str| {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/path?a=b", listener.local_addr().unwrap());
        let reply = format!("HTTP/1.1 {status}\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        let server = std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            let head =
                Vec::from_iter(BufReader::new(&stream).lines().map(Result::unwrap).take_while(|l| !l.is_empty()));
            stream.write_all(reply.as_bytes()).unwrap();
            head
        });
        let result =
            outcome(command(&directory, "fetch").env("AWS_CONTAINER_CREDENTIALS_FULL_URI", url).env(variable, value));
        wait_until(|| server.is_finished());
        (result, server.join().unwrap())
    };

    let credentials = r#"{"AccessKeyId": "ID", "SecretAccessKey": "s", "Token": "t", "Expiration": "WHEN"}"#;
    let (result, head) = fetch("AWS_CONTAINER_AUTHORIZATION_TOKEN", "Bearer x", "200 OK", credentials);
    assert_eq!((result, &*head[0]), (Ok("ID WHEN\n".into()), "GET /path?a=b HTTP/1.1"));
    assert!(head.contains(&"authorization: Bearer x".into()));

    let (result, head) =
        fetch("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "token", "401 Unauthorized", r#"{"message": "no"}"#);
    assert_eq!(result, Err("401 Unauthorized: no\n".into()));
    assert!(head.contains(&"authorization: from-file".into()));
}
