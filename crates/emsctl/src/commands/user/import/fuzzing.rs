//! What `checks/fuzz` asserts of the parsers beside this file.

use ems_domain::{Meta, Time, UserId};

use super::renames::Renames;
use super::screen::Screen;
use super::{check_rows, read_drafts};
use crate::sheet::{Sheet, unguard, write_row};

/// A user who passes has no field that is called like a password.
pub fn user_file(text: &str) {
    let Ok(renames) = Renames::new(&[]) else {
        return;
    };
    let Ok(drafts) = read_drafts(text, &renames) else {
        return;
    };

    let meta = Meta {
        creator: UserId::random(),
        created: Time::UNIX_EPOCH,
        updated: None,
    };
    let mut screen = Screen::new(&renames);
    let (rows, _) = check_rows(drafts, &mut screen, meta, 8);
    let _verdict = screen.conclude();

    for row in rows {
        let fields = row.account.user.fields.fields();
        assert!(
            !fields
                .keys()
                .any(|key| key.eq_ignore_ascii_case("password"))
        );
    }
}

/// Any text comes back unchanged from a cell of an export.
pub fn exported_cell(text: &str) {
    let mut file = "username,note\n".to_owned();
    write_row(&mut file, [Some("ana"), Some(text)]);

    let sheet = Sheet::open(&file, &["username", "note"]).ok();
    let row = sheet.and_then(|sheet| sheet.into_rows().next()?.ok());
    let cell = row.and_then(|row| row.cell(Some(1)).map(unguard));
    assert_eq!(cell.as_deref(), Some(text));
}
