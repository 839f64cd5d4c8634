//! The prompts, in a real terminal.

use ems_testkit::{PASSWORD, Program, Site, built, wait_for, wait_until};

struct Terminal<'a>(&'a Site);

impl<'a> Terminal<'a> {
    fn open(site: &'a Site, arguments: &str) -> Self {
        let terminal = Self(site);
        let emsctl = built("emsctl");
        // The shell outlives Ctrl-C to show the exit status, and then keeps the screen open.
        let script = format!(
            "trap : INT; {} {arguments}; echo \"exit $?\"; read _",
            emsctl.display()
        );

        terminal
            .tmux()
            .env("EMS_DATABASE_URL", &site.database.url)
            .env("EMS_CONFIG", site.path("base.toml"))
            .args(["new-session", "-d", "-x", "200", "sh", "-c", &script])
            .ok();
        terminal
    }

    fn tmux(&self) -> Program {
        Program::new("tmux")
            .args(["-f", "/dev/null", "-S"])
            .arg(self.0.path("tmux"))
    }

    #[track_caller]
    fn shows(&self, text: &str) -> String {
        wait_for(text, || {
            let screen = self.tmux().args(["capture-pane", "-p"]).ok().stdout;
            screen.contains(text).then_some(screen)
        })
    }

    #[track_caller]
    fn answer(&self, question: &str, keys: &[&str]) {
        self.shows(question);

        // A prompt is drawn just before it takes the terminal over, and drops what was typed
        // earlier.
        self.wait_until_echo_is_off();
        self.tmux().arg("send-keys").args(keys).ok();
    }

    #[track_caller]
    fn wait_until_echo_is_off(&self) {
        let tty = self
            .tmux()
            .args(["display-message", "-p", "#{pane_tty}"])
            .ok()
            .stdout;

        wait_until("the prompt to listen", || {
            let stty = Program::new("sh").args(["-c", "stty -a < $0", tty.trim()]);
            let modes = stty.ok().stdout;
            modes.split_whitespace().any(|mode| mode == "-echo")
        });
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        self.tmux().arg("kill-server").run();
        drop(std::fs::remove_file(self.0.path("tmux")));
    }
}

#[test]
fn it_asks_for_what_is_missing_and_hides_the_password() {
    let site = Site::new("");
    let terminal = Terminal::open(&site, "user add");

    terminal.answer("Name:", &["ana", "Enter"]);
    terminal.answer("Password:", &[PASSWORD, "Enter"]);
    terminal.answer("Password again:", &[PASSWORD, "Enter"]);

    let screen = terminal.shows("exit 0");
    assert!(screen.contains("Added the user \"ana\""), "{screen}");
    assert!(!screen.contains(PASSWORD), "{screen}");
    site.server().login("ana");
}

#[test]
fn attach_asks_first() {
    let site = Site::new(
        "[ldap.corp]
         kind = 'openldap'
         url = 'ldaps://127.0.0.1:1'
         base_dn = 'dc=a'
         admit = 'anyone'",
    );
    site.add_user("ana");
    let command = format!(
        "user attach ana ldap.corp 6f1c1c0e-5d0b-4b7e-9a55-0d2f6c1b7a10 --config {}",
        site.path("site.toml").display()
    );

    for (keys, exit, ties) in [
        (&["Enter"][..], "exit 1", "0"),
        (&["y", "Enter"], "exit 0", "1"),
    ] {
        let terminal = Terminal::open(&site, &command);
        terminal.shows("remove the password");
        terminal.answer("Go ahead?", keys);
        terminal.shows(exit);

        assert_eq!(site.database.sql("SELECT count(*) FROM ems.ties"), ties);
    }
}

#[test]
fn destruction_shows_what_will_go_and_needs_a_yes() {
    let site = Site::new("");
    site.ctl("group add staff").ok();
    site.add_user("ana --group staff");

    for (keys, exit, left) in [
        (&["Enter"][..], "exit 1", 1),
        (&["C-c"], "exit 130", 1),
        (&["y", "Enter"], "exit 0", 0),
    ] {
        let terminal = Terminal::open(&site, "user delete ana");
        terminal.shows("memberships (staff)");
        terminal.answer("Go ahead?", keys);
        terminal.shows(exit);

        let users = site.ctl("user list --json").ok().json();
        assert_eq!(users.as_array().unwrap().len(), left);
    }
}
