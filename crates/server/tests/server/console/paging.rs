//! Lists that take several pages.

use ems_testkit::Site;

use super::{Browser, between, opened};

/// Three pages, in mixed letter case.
fn names() -> Vec<String> {
    let name = |number: usize| format!("{}{number:03}", ["u", "U"][number % 2]);
    (0..120).map(name).collect()
}

/// Each name is a user, and a group. All users are in the group `u000`.
fn crowded() -> Site {
    let site = opened("");
    let rows: Vec<_> = names()
        .iter()
        .map(|name| format!("{name},\"u000,{name}\"\n"))
        .collect();

    site.ctl("user import -")
        .stdin(format!("username,groups\n{}", rows.concat()))
        .ok();
    site
}

fn linked_page(html: &str, relation: &str) -> Option<String> {
    let (up_to_link, _) = html.split_once(&format!("\" rel=\"{relation}\""))?;
    let link = up_to_link.rsplit("/_console/").next().unwrap();
    Some(link.replace("&amp;", "&"))
}

/// In each row, the first of the names.
fn listed(html: &str) -> Vec<String> {
    let rows = between(html, "<tbody>", "</tbody>").split("<tr>").skip(1);
    let name_in = |row: &str| {
        let mut words = row.split([' ', '<', '>', ',']);
        let name =
            words.find(|word| word.len() == 4 && word.starts_with(['u', 'U']) && *word != "user");
        name.unwrap().to_owned()
    };
    rows.map(name_in).collect()
}

/// Follows one kind of link to the end. Returns the names on each page, and the last page.
fn walk(browser: &Browser, start: &str, relation: &str) -> (Vec<Vec<String>>, String) {
    let mut pages = Vec::new();
    let mut address = start.to_owned();

    loop {
        let html = browser.get(&address).is(200).text;
        pages.push(listed(&html));

        match linked_page(&html, relation) {
            Some(next) => address = next,
            None => return (pages, address),
        }
    }
}

fn assert_pages_both_ways(site: &Site, start: &str, expected: &[String]) {
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let (forward, last) = walk(&browser, start, "next");
    let (mut back, first) = walk(&browser, &last, "prev");
    let (forward_again, _) = walk(&browser, &first, "next");

    back.reverse();
    assert_eq!(forward.len(), 3);
    assert_eq!(forward.concat(), expected);
    assert_eq!(back, forward);
    assert_eq!(forward_again, forward);
}

#[test]
fn users_page_both_ways() {
    assert_pages_both_ways(&crowded(), "users?q=u", &names());
}

#[test]
fn groups_page_both_ways() {
    assert_pages_both_ways(&crowded(), "groups?q=u", &names());
}

#[test]
fn members_page_both_ways() {
    assert_pages_both_ways(&crowded(), "group?name=u000", &names());
}

#[test]
fn the_trail_pages_both_ways_among_entries_of_one_moment() {
    let mut latest_first = names();
    latest_first.reverse();

    assert_pages_both_ways(&crowded(), "audit?action=user.import", &latest_first);
}

#[test]
fn tokens_page_both_ways() {
    let site = crowded();
    site.database.sql(
        "INSERT INTO ems.tokens (token_hash, id, user_id, name)
         SELECT sha256(name::bytea), gen_random_uuid(), id, 'ci'
         FROM ems.users WHERE name <> 'root'",
    );

    assert_pages_both_ways(&site, "tokens", &names());
}

#[test]
fn a_page_whose_rows_are_gone_leads_to_the_first() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    for page in ["users?after=zoe", "users?before=ana", "audit?after=999"] {
        let html = browser.get(page).is(200).text;
        assert!(html.contains(">First page<"), "{page}");
    }
}
