//! Finds the requests in what a client sends to PostgreSQL.

#[derive(Default)]
pub(super) struct Requests {
    unread: Vec<u8>,
    has_started: bool,
    /// Of the statement that waits for its Sync message.
    parsed_sql: String,
}

impl Requests {
    /// The SQL of each request that these bytes complete.
    pub(super) fn read(&mut self, bytes: &[u8]) -> Vec<String> {
        self.unread.extend(bytes);
        let mut requests = Vec::new();

        while let Some((kind, body)) = self.next_message() {
            let mut texts = body.split(|byte| *byte == 0).map(String::from_utf8_lossy);

            match kind {
                Some(b'Q') => requests.push(texts.next().unwrap().into_owned()),
                // The statement's name comes first.
                Some(b'P') => self.parsed_sql = texts.nth(1).unwrap().into_owned(),
                Some(b'S') => requests.push(std::mem::take(&mut self.parsed_sql)),
                _ => {}
            }
        }
        requests
    }

    /// A message is its kind, its length and its body. The first one has no kind.
    fn next_message(&mut self) -> Option<(Option<u8>, Vec<u8>)> {
        let start = usize::from(self.has_started);
        let length = self.unread.get(start..start + 4)?;
        let end = start + u32::from_be_bytes(length.try_into().unwrap()) as usize;

        let body = self.unread.get(start + 4..end)?.to_vec();
        let kind = self.has_started.then(|| self.unread[0]);

        self.unread.drain(..end);
        self.has_started = true;
        Some((kind, body))
    }
}
