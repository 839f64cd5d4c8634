//! A user in more groups than a service has room for.

use ems_testkit::Nginx;

use crate::{join_many_groups, serve};

#[test]
fn the_log_names_the_cause_once_and_send_groups_mends_it() {
    let service = Nginx::start("server { listen 127.0.0.1:8000; return 200 $http_x_ems_groups; }");
    let settings = format!(
        "authorization.Orders.groups = ['project-team-number-9']\n\
         resources.Orders.upstream = 'http://{}'\n",
        service.address
    );
    let (site, server) = serve(&settings);
    site.add_user("ana");
    join_many_groups(&site, 400);
    let ana = server.login("ana");

    ana.get("/orders").is(400);
    ana.get("/orders").is(400);

    let log = server.log();
    let lines: Vec<_> = log
        .lines()
        .filter(|line| line.contains("X-EMS-Groups"))
        .collect();
    assert_eq!(lines.len(), 1, "{log}");
    assert!(lines[0].contains("400 groups"), "{log}");
    assert!(lines[0].contains("resources.Orders.send_groups"), "{log}");

    site.configure(&format!(
        "{settings}resources.Orders.send_groups = ['Project-Team-Number-7', 'others']"
    ));
    server.reload();

    assert_eq!(ana.get("/orders").is(200).text, "project-team-number-7");
}
