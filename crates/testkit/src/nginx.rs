//! nginx, with a configuration as the manual writes it.

use std::net::TcpStream;

use tempfile::TempDir;

use crate::{Client, Process, Program, free_port, scratch, wait_until};

pub struct Nginx {
    /// `127.0.0.1:port`
    pub address: String,
    pub client: Client,
    _process: Process,
    _folder: TempDir,
}

impl Nginx {
    /// `http` is the content of that block. Its `127.0.0.1:8000` becomes a free port.
    pub fn start(http: &str) -> Self {
        let folder = scratch();
        let address = format!("127.0.0.1:{}", free_port());
        let http = http.replace("127.0.0.1:8000", &address);

        let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let temporary = kinds
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let main = "daemon off; master_process off; pid nginx.pid; events {}";
        let config = folder.path().join("nginx.conf");
        let text = format!("{main} http {{ access_log off; {temporary} {http} }}");
        std::fs::write(&config, text).unwrap();

        let mut process = Program::new("nginx")
            .args(["-e", "stderr", "-p"])
            .arg(folder.path())
            .arg("-c")
            .arg(config)
            .spawn();
        wait_until("nginx", || {
            assert!(!process.has_exited(), "nginx has exited");
            TcpStream::connect(&address).is_ok()
        });

        let client = Client::new(&format!("http://{address}"));
        Self {
            address,
            client,
            _process: process,
            _folder: folder,
        }
    }
}
