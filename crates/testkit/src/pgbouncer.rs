//! PgBouncer in transaction mode.

use tempfile::TempDir;

use crate::postgres::folder_for_ordinary_account;
use crate::{Database, Process, Program, wait_until};

pub struct PgBouncer {
    pub url: String,
    process: Process,
    _folder: TempDir,
}

impl PgBouncer {
    pub fn before(database: &Database) -> Self {
        let folder = folder_for_ordinary_account();
        let here = folder.path().display();
        let name = &database.name;
        let host = database.socket.parent().unwrap().display();

        // Few server connections, taken in turn, so that a client seldom gets the same one twice.
        let config = format!(
            "[databases]\n\
             {name} = host={host} user=test\n\
             [pgbouncer]\n\
             pool_mode = transaction\n\
             default_pool_size = 3\n\
             server_round_robin = 1\n\
             auth_type = any\n\
             listen_port = 5432\n\
             unix_socket_dir = {here}\n"
        );
        std::fs::write(folder.path().join("pgbouncer.ini"), config).unwrap();

        let process = Program::new("pgbouncer")
            .arg("pgbouncer.ini")
            .in_folder(folder.path())
            .not_as_root()
            .spawn();
        wait_until("PgBouncer", || {
            process.output().stderr.contains("process up")
        });

        Self {
            url: format!("postgres://test@/{name}?host={here}"),
            process,
            _folder: folder,
        }
    }

    pub fn log(&self) -> String {
        self.process.output().stderr
    }
}
