//! A client for the protocol.

use serde_json::{Value, json};
use ureq::Agent;
use ureq::http::HeaderMap;

use crate::{MASTER, PASSWORD, TIMEOUT};

#[derive(Clone)]
pub struct Client {
    agent: Agent,
    pub url: String,
    headers: Vec<(String, String)>,
}

pub struct Login {
    pub id: String,
    pub token: String,
    /// Sends the token with each request.
    pub client: Client,
}

impl std::ops::Deref for Login {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Client {
    pub fn new(url: &str) -> Self {
        Self::with_tls(url, ureq::tls::TlsConfig::default())
    }

    pub(crate) fn with_tls(url: &str, tls: ureq::tls::TlsConfig) -> Self {
        let config = Agent::config_builder()
            .http_status_as_error(false)
            .allow_non_standard_methods(true)
            .max_redirects(0)
            .proxy(None)
            .tls_config(tls)
            .timeout_global(Some(TIMEOUT));

        Self {
            agent: config.build().new_agent(),
            url: url.to_owned(),
            headers: Vec::new(),
        }
    }

    /// A client that adds this header to each request.
    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.push((name.to_owned(), value.to_owned()));
        client
    }

    /// The same for one of the `X-Embarcadero-` headers.
    pub fn with_key(&self, name: &str, value: &str) -> Self {
        self.with(&format!("X-Embarcadero-{name}"), value)
    }

    pub fn bearer(&self, token: &str) -> Self {
        self.with("Authorization", &format!("Bearer {token}"))
    }

    pub fn master(&self) -> Self {
        self.with_key("Master-Secret", MASTER)
    }

    pub fn request(&self, method: &str, path: &str) -> Request {
        Request {
            client: self.clone(),
            method: method.to_owned(),
            path: path.to_owned(),
            body: None,
        }
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.request("GET", path).send()
    }

    #[track_caller]
    pub fn delete(&self, path: &str) -> Reply {
        self.request("DELETE", path).send()
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.request("POST", path).body(body.to_string()).send()
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.request("PUT", path).body(body.to_string()).send()
    }

    #[track_caller]
    pub fn try_login(&self, name: &str, password: &str) -> Reply {
        let credentials = json!({"username": name, "password": password});
        self.post("/users/login", credentials)
    }

    #[track_caller]
    pub fn login(&self, name: &str) -> Login {
        self.session_from(self.try_login(name, PASSWORD))
    }

    #[track_caller]
    pub fn signup(&self, name: &str) -> Login {
        let user = json!({"username": name, "password": PASSWORD});
        self.session_from(self.post("/users/signup", user))
    }

    /// Adds a user with the MasterSecret, puts them into groups that are made as needed, and logs
    /// them in.
    #[track_caller]
    pub fn user(&self, name: &str, groups: &[&str]) -> Login {
        let master = self.master();
        let user = json!({"username": name, "password": PASSWORD});
        let added = master.post("/users", user).is(201).json();

        for group in groups {
            // The status is not checked, since the group may exist already.
            master.post("/groups", json!({"groupname": group}));

            let path = format!("/groups/{group}");
            let mut members = master.get(&path).is(200).json()["users"].take();
            members.as_array_mut().unwrap().push(added["_id"].clone());
            master.put(&path, json!({"users": members})).is(200);
        }

        self.login(name)
    }

    #[track_caller]
    pub fn session_from(&self, reply: Reply) -> Login {
        let record = reply.is(201).json();
        let id = record["_id"].as_str().unwrap();
        let token = record["sessionToken"].as_str().unwrap();

        Login {
            id: id.to_owned(),
            token: token.to_owned(),
            client: self.with_key("Session-Token", token),
        }
    }
}

#[must_use]
pub struct Request {
    client: Client,
    method: String,
    path: String,
    body: Option<Vec<u8>>,
}

impl Request {
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self {
            body: Some(body.into()),
            ..self
        }
    }

    #[track_caller]
    pub fn send(self) -> Reply {
        let what = format!("{} {}", self.method, self.path);
        self.try_send()
            .unwrap_or_else(|cause| panic!("{what}: {cause}"))
    }

    pub fn try_send(self) -> Result<Reply, ureq::Error> {
        let mut request = ureq::http::Request::builder()
            .method(&*self.method)
            .uri(format!("{}{}", self.client.url, self.path));
        for (name, value) in &self.client.headers {
            request = request.header(name, value);
        }

        let response = match self.body {
            Some(body) => self.client.agent.run(request.body(body)?)?,
            None => self.client.agent.run(request.body(())?)?,
        };
        let (head, mut body) = response.into_parts();
        let bytes = body.with_config().limit(u64::MAX).read_to_vec()?;

        Ok(Reply {
            request: format!("{} {}", self.method, self.path),
            status: head.status.as_u16(),
            headers: head.headers,
            text: String::from_utf8_lossy(&bytes).into_owned(),
        })
    }
}

#[derive(Debug)]
pub struct Reply {
    request: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}: {}", self.request, self.text);
        self
    }

    /// Insists on the status, the protocol's shape of an error, and a part of its description.
    #[track_caller]
    pub fn refused(self, status: u16, says: &str) -> Self {
        let reply = self.is(status);
        let body = reply.json();

        let description = body["description"].as_str();
        let fits = body["error"].is_string() && description.is_some_and(|text| text.contains(says));
        assert!(fits, "{}: expected {says:?} in {body}", reply.request);
        reply
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|cause| panic!("{cause}: {self:?}"))
    }

    /// One key of each record in a list.
    #[track_caller]
    pub fn column(&self, key: &str) -> Vec<String> {
        let Value::Array(records) = self.json() else {
            panic!("not a list: {self:?}");
        };

        records
            .iter()
            .map(|record| record[key].as_str().unwrap().to_owned())
            .collect()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}
